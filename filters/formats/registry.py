"""A Confluent-compatible Schema Registry, and the writers' schemas that scans wait for."""

import asyncio
import json
import logging
import ssl
import time
from base64 import b64encode
from collections import deque
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from typing import Any, NamedTuple
from urllib.parse import quote, urlsplit
from weakref import WeakKeyDictionary

from wiresift.filters.errors import excerpt
from wiresift.filters.formats import avro
from wiresift.filters.formats.format import Format, formats_in_use
from wiresift.filters.formats.shapes import SchemaError

log = logging.getLogger(__name__)

MAX_REPLY_BYTES = 4 << 20
MAX_REFERENCES = 64
MAX_SCHEMAS = 10_000
"""Kept for each format. The oldest is fetched again when it is needed."""
ABSENT_SECONDS = 2.0
"""A replica of the registry may lag, so an id is unknown only once it has been for this long."""
_TIMEOUT_SECONDS = 10.0
_POLL_SECONDS = 0.25
_NO_SUCH = (40401, 40402, 40403)


class RegistryError(Exception):
    """The registry gave no answer. Asking again may help."""


class Registered(NamedTuple):
    kind: str
    """`avro`, `protobuf` or `json`."""
    text: str
    references: dict[str, str]
    """By name, each before those that need it."""


class Registry:
    """Its methods block, and raise `RegistryError`."""

    def __init__(
        self, url: str, login: tuple[str, str] | None = None, tls: ssl.SSLContext | None = None
    ) -> None:
        self._url = parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
            raise ValueError("write the registry's address like https://registry.example.com:8081")
        if parts.username:
            raise ValueError("leave the user and the password out of the registry's address")
        self._tls = tls
        self._headers = {"Accept": "application/vnd.schemaregistry.v1+json, application/json"}
        if login:
            self._headers["Authorization"] = "Basic " + b64encode(":".join(login).encode()).decode()

    def by_id(self, schema_id: int) -> Registered | None:
        return self._whole(f"/schemas/ids/{schema_id}")

    def latest(self, subject: str) -> Registered | None:
        return self._whole(_version(subject, "latest"))

    def _whole(self, path: str) -> Registered | None:
        if (found := self._get(path)) is None:
            return None
        texts: dict[str, str] = {}
        seen: set[str] = set()

        def gather(schema: Any) -> None:
            for each in schema.get("references") or ():
                if each["name"] not in seen:
                    seen.add(each["name"])
                    if len(seen) > MAX_REFERENCES:
                        raise RegistryError(f"a schema has over {MAX_REFERENCES} references")
                    gather(other := self._get(_version(each["subject"], each["version"])))
                    texts[each["name"]] = other["schema"]

        try:
            gather(found)
            return Registered(found.get("schemaType", "avro").lower(), found["schema"], texts)
        except (LookupError, TypeError, AttributeError):
            raise RegistryError("the registry's reply lacks a schema") from None

    def _get(self, path: str) -> Any:
        url, place = self._url, f"the schema registry at {self._url.netloc}"
        if url.scheme == "https":
            http: HTTPConnection = HTTPSConnection(
                url.netloc, timeout=_TIMEOUT_SECONDS, context=self._tls
            )
        else:
            http = HTTPConnection(url.netloc, timeout=_TIMEOUT_SECONDS)
        try:
            with closing(http):
                http.request("GET", url.path.rstrip("/") + path, headers=self._headers)
                status, body = (reply := http.getresponse()).status, reply.read(MAX_REPLY_BYTES)
        except (OSError, HTTPException) as error:
            raise RegistryError(f"cannot reach {place}: {excerpt(str(error))}") from None
        with suppress(ValueError, AttributeError, RecursionError):
            if status == 200:
                return json.loads(body)
            # A proxy's 404 says nothing about the schema.
            if status == 404 and json.loads(body).get("error_code") in _NO_SUCH:
                return None
        raise RegistryError(f"{place} answers with status {status} and no schema")


def _version(subject: str, version: object) -> str:
    return f"/subjects/{quote(subject, safe='')}/versions/{quote(str(version), safe='')}"


class Writers:
    """Fetches what any scan of this process has stopped at."""

    def __init__(self, registry: Registry | None) -> None:
        self.registry = registry
        self.problem: str | None = None
        self._asked, self._learned = asyncio.Event(), asyncio.Event()
        self._known = WeakKeyDictionary[Format, deque[int]]()
        self._absent_since: dict[int, float] = {}

    async def learn(self, seconds: float) -> None:
        """Returns when a schema has been learned, or the time is up."""
        self._asked.set()
        with suppress(TimeoutError):
            await asyncio.wait_for(self._learned.wait(), seconds)

    async def run(self) -> None:
        while True:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._asked.wait(), _POLL_SECONDS)
            self._asked.clear()
            try:
                for each in (each for each in formats_in_use() if each.needs_writers):
                    for schema_id in each.decoder.missing():
                        await self._fetch(each, schema_id)
            except RegistryError as error:
                if self.problem != str(error):
                    log.warning("Avro records wait for their schemas: %s", error)
                self.problem = str(error)
                await asyncio.sleep(_POLL_SECONDS)

    async def _fetch(self, format_: Format, schema_id: int) -> None:
        if self.registry is None:
            raise RegistryError("registry.url is not set")
        found = await asyncio.to_thread(self.registry.by_id, schema_id)
        self.problem, now = None, time.monotonic()
        if found is None and now < self._absent_since.setdefault(schema_id, now) + ABSENT_SECONDS:
            return
        self._absent_since.pop(schema_id, None)
        nodes = await asyncio.to_thread(_resolved, found, format_)
        if nodes is None:
            log.warning("Values with the schema id %d are unreadable as Avro", schema_id)
        format_.decoder.learn(schema_id, nodes)
        (known := self._known.setdefault(format_, deque())).append(schema_id)
        if len(known) > MAX_SCHEMAS:
            format_.decoder.forget(known.popleft())
        self._learned.set()
        self._learned = asyncio.Event()


def _resolved(found: Registered | None, format_: Format) -> avro.Native | None:
    if found and found.kind == "avro":
        with suppress(SchemaError):
            writer = avro.flatten(found.text, list(found.references.values()))
            return avro.resolve(writer, format_.reader)
    return None

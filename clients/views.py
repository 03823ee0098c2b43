"""Makes, lists and deletes views, with nothing but Kafka's own admin calls."""

import ssl
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from aiokafka.conn import AIOKafkaConnection
from aiokafka.errors import IncompatibleBrokerVersion, KafkaError, for_code
from aiokafka.protocol.admin import CreateTopicsRequest, DeleteTopicsRequest, DescribeConfigsRequest
from aiokafka.protocol.api import Request
from aiokafka.protocol.metadata import MetadataRequest

from wiresift.clients._list_resources import TOPIC_RESOURCE, ListTopicResources
from wiresift.clients.endpoint import Credentials, Endpoint, cause
from wiresift.protocol import view_configs as configs

_KEYS = [
    configs.SOURCE,
    configs.FILTER,
    configs.FORMAT,
    configs.EFFECTIVE_SOURCE,
    configs.EFFECTIVE_FILTER,
    configs.PLACEMENT,
]
_MAX_STRING_BYTES = 32_767
_NAMES_PER_REQUEST = 500
_UNKNOWN_TOPIC, _NOT_ALLOWED = 3, 29


class ViewError(Exception):
    """`code` is Kafka's error code if the gateway refused, and otherwise `None`."""

    def __init__(self, message: str, code: int | None = None) -> None:
        super().__init__(message)
        self.code = code


@dataclass(frozen=True, slots=True, kw_only=True)
class View:
    name: str
    source: str
    filter: str
    format: str
    effective_source: str
    """The topic that holds the records. It is `source`, unless that is a view."""
    effective_filter: str
    partitions: int | None
    """`None` while the source does not exist, or if the caller may not describe the view."""
    placement: str | None
    """Where the view is matched and why, from a gateway that controls a switch."""


class ViewAdmin:
    """Use it with `async with`. Every failure is a `ViewError`."""

    def __init__(
        self,
        bootstrap_servers: str = "127.0.0.1:9092",
        *,
        tls: ssl.SSLContext | None = None,
        credentials: Credentials | None = None,
        timeout_seconds: float = 30,
    ) -> None:
        """`bootstrap_servers` is HOST:PORT, or several with commas: the first to answer is used."""
        try:
            self._endpoint = Endpoint(
                bootstrap_servers, "wiresift-admin", tls, credentials, timeout_seconds
            )
        except ValueError as error:
            raise ViewError(str(error)) from None
        self._timeout_ms = self._endpoint.timeout_ms
        self._connection: AIOKafkaConnection | None = None

    async def __aenter__(self) -> Self:
        await self._connect()
        return self

    async def __aexit__(self, *_: object) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None

    async def create(
        self,
        name: str,
        *,
        source: str,
        filter: str,  # noqa: A002
        format: str | None = None,  # noqa: A002
        schema: str | None = None,
        subject: str | None = None,
        message: str | None = None,
        validate_only: bool = False,
    ) -> None:
        """`schema` is a schema's text, and `subject` names one in the gateway's registry."""
        given = dict(zip(configs.OF_THE_FORMAT, (format, schema, subject, message), strict=True))
        given |= {configs.SOURCE: source, configs.FILTER: filter}
        pairs = [(key, _checked(value, key)) for key, value in given.items() if value is not None]
        topics: list[Any] = [(_checked(name, "name"), 1, 1, [], pairs)]
        reply = await self._call(CreateTopicsRequest(topics, self._timeout_ms, validate_only))
        _raise_unless_ok(*reply.topic_errors[0])

    async def describe(self, name: str) -> View:
        (resource,) = await self._configs([_checked(name, "name")])
        if resource[0] == _UNKNOWN_TOPIC:
            raise ViewError(f"There is no view {name!r}", _UNKNOWN_TOPIC)
        _raise_unless_ok(name, *resource[:2])
        view = _view(resource, await self._partitions([name]))
        if view is None:
            raise ViewError(f"{name!r} is a topic, not a view")
        return view

    async def delete(self, name: str) -> None:
        """Refuses a topic, so that a slip of the name destroys no records."""
        await self.describe(name)
        reply = await self._call(DeleteTopicsRequest([name], self._timeout_ms))
        _raise_unless_ok(*reply.topic_error_codes[0])

    async def list(self) -> Sequence[View]:
        """Those that the caller may describe, by name."""
        partitions = await self._partitions(None)
        names = sorted(partitions.keys() | await self._configured_names())
        views = []
        for start in range(0, len(names), _NAMES_PER_REQUEST):
            for resource in await self._configs(names[start : start + _NAMES_PER_REQUEST]):
                if resource[0] not in (_UNKNOWN_TOPIC, _NOT_ALLOWED):
                    _raise_unless_ok(resource[3], *resource[:2])
                if view := _view(resource, partitions):
                    views.append(view)
        return views

    async def _configs(self, names: Sequence[str]) -> Any:
        request = DescribeConfigsRequest([(TOPIC_RESOURCE, name, _KEYS) for name in names])
        return (await self._call(request)).resources

    async def _partitions(self, names: Sequence[str] | None) -> dict[str, int]:
        request = MetadataRequest([*names] if names else None, allow_auto_topic_creation=False)
        topics = (await self._call(request)).topics
        return {name: len(partitions) for code, name, _, partitions in topics if not code}

    async def _configured_names(self) -> set[str]:
        try:
            return {name for name, *_ in (await self._call(ListTopicResources())).resources}
        except (IncompatibleBrokerVersion, NotImplementedError):
            return set()

    async def _connect(self) -> AIOKafkaConnection:
        if self._connection is not None and self._connection.connected():
            return self._connection
        try:
            self._connection = await self._endpoint.connect(self._endpoint.addresses)
        except ConnectionError as error:
            raise ViewError(str(error)) from None
        return self._connection

    async def _call(self, request: Request[Any]) -> Any:
        connection = await self._connect()
        try:
            return await connection.send(request)
        except IncompatibleBrokerVersion:
            if isinstance(request, ListTopicResources):
                raise
            raise ViewError("The server lacks Kafka's admin calls") from None
        except (OSError, KafkaError) as error:
            connection.close()
            raise ViewError(f"No reply from {connection.host}: {cause(error)}") from error


def _view(resource: Any, partitions: dict[str, int]) -> View | None:
    *_, name, entries = resource
    values = {key: value for key, value, *_ in entries}
    if configs.SOURCE not in values:
        return None
    return View(
        name=name,
        source=values[configs.SOURCE],
        filter=values[configs.FILTER],
        format=values[configs.FORMAT],
        effective_source=values[configs.EFFECTIVE_SOURCE],
        effective_filter=values[configs.EFFECTIVE_FILTER],
        partitions=partitions.get(name),
        placement=values.get(configs.PLACEMENT),
    )


def _checked(text: str, what: str) -> str:
    try:
        size = len(text.encode())
    except UnicodeEncodeError as error:
        raise ViewError(f"Character {error.start + 1} of {what} is not valid text") from None
    if size > _MAX_STRING_BYTES:
        raise ViewError(f"{what} has {size} bytes, and Kafka carries {_MAX_STRING_BYTES} at most")
    return text


def _raise_unless_ok(name: str, code: int, message: str | None = None) -> None:
    if code:
        raise ViewError(message or f"{name!r}: {for_code(code).message}", code)

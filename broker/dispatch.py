"""The broker's service for one connection: hands each request to its API."""

import time
from typing import TYPE_CHECKING

from wiresift.broker.apis.api_versions import unsupported_version
from wiresift.broker.context import Context
from wiresift.broker.registry import all_apis
from wiresift.broker.replies import Later, Reply
from wiresift.broker.session import Session
from wiresift.protocol.errors import ProtocolError
from wiresift.protocol.frames import API_VERSIONS_KEY, read_header

if TYPE_CHECKING:
    from wiresift.broker.broker import Broker


class Dispatcher:
    def __init__(self, broker: "Broker", session: Session) -> None:
        self._context = Context(broker, session, broker.security.login(session))
        self._requests = broker.gateway.requests
        self._apis = all_apis()

    def handle(self, frame: memoryview) -> Reply | Later:
        context = self._context
        if context.login.wants_raw_token:
            return Later.of(context.login.raw_token(frame))
        started = time.perf_counter()
        header = read_header(frame)
        context.session.client_id = header.client_id
        context.login.admit(header.api_key)
        api = self._apis.get(header.api_key)
        if api is None:
            raise ProtocolError(f"API key {header.api_key} is not served")
        if not api.min_version <= header.version <= api.max_version:
            if header.api_key == API_VERSIONS_KEY:
                return unsupported_version(header)
            raise ProtocolError(
                f"{api.name} v{header.version} is not served, "
                f"only v{api.min_version} to v{api.max_version}"
            )
        context.version = header.version
        reply = api.serve(context, header, frame)
        self._requests.time(header.api_key, reply, started)
        return reply

    def close(self) -> None:
        if self._context.fetcher is not None:
            self._context.fetcher.close()
            self._context.fetcher = None

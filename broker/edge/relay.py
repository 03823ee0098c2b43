"""A gateway's service for one client: fetches are answered here, and the rest goes upstream.

Each client has an upstream connection of its own, so logins and transactions pass untouched.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from functools import partial

from wiresift.broker.edge.addresses import Addresses, may_name_brokers
from wiresift.broker.edge.client import Call, Client, Handler
from wiresift.broker.edge.directory import Directory
from wiresift.broker.edge.rights import Rights
from wiresift.broker.edge.source import EdgeSource
from wiresift.broker.edge.versions import RANGES
from wiresift.broker.edge.views.refusals import SpoiltProduce
from wiresift.broker.edge.views.store import Store
from wiresift.broker.fetch.fetcher import Fetcher, Fetches
from wiresift.broker.fetch.poll import Slot
from wiresift.broker.fetch.source import PartitionSource
from wiresift.broker.replies import Later, Reply
from wiresift.broker.request_metrics import RequestMetrics
from wiresift.broker.security.mechanisms import claimed_user
from wiresift.broker.session import Session
from wiresift.broker.upstream.cluster import Cluster
from wiresift.broker.views.bindings import Bindings
from wiresift.protocol.errors import KafkaError, ProtocolError
from wiresift.protocol.fetch import decode_fetch
from wiresift.protocol.fields import TopicKey
from wiresift.protocol.frames import (
    API_VERSIONS_KEY,
    SIZE,
    RequestHeader,
    decode_request,
    read_header,
)
from wiresift.protocol.messages import (
    CreateTopicsRequest,
    FetchRequest,
    ProduceRequest,
    SaslAuthenticateRequest,
    SaslHandshakeRequest,
)
from wiresift.protocol.produce import wants_reply
from wiresift.protocol.view_configs import SAMPLER_CLIENT_ID


@dataclass(frozen=True, slots=True)
class Shared:
    """By all relays of a gateway."""

    cluster: Cluster
    directory: Directory
    fetches: Fetches
    addresses: Addresses
    store: Store
    before_kafka: Mapping[int, Handler]
    before_wiresift: Mapping[int, Handler]
    bindings: Bindings
    rights_seconds: float
    requests: RequestMetrics


class Relay:
    _rights: Rights
    _handlers: Mapping[int, Handler]

    def __init__(self, shared: Shared, node: int | None, session: Session) -> None:
        self._shared = shared
        self._node = node
        self._session = session
        self._client: Client | None = None
        self._fetcher: Fetcher | None = None
        self._passes_fetches = False
        self._bare_tokens = False
        self._mechanism = ""
        """Until its first token has passed."""

    def handle(self, frame: memoryview) -> Reply | Later:
        if (client := self._client) is None:
            return _after(self._connect(), lambda: self._client and self.handle(frame), vital=True)
        if self._bare_tokens and self._mechanism:
            self._note_user(bytes(frame[SIZE.size :]))
            return self._pass(client, frame)
        try:
            header = read_header(frame)
        except ProtocolError:
            if not self._bare_tokens:
                raise
            return self._pass(client, frame)
        started, reply = time.perf_counter(), self._serve(client, header, frame)
        self._shared.requests.time(header.api_key, reply, started)
        return reply

    def _serve(self, client: Client, header: RequestHeader, frame: memoryview) -> Reply | Later:
        key = header.api_key
        if key in RANGES and not RANGES[key][0] <= header.version <= RANGES[key][1]:
            if self._bare_tokens and key != API_VERSIONS_KEY:
                return self._pass(client, frame)
            if key != API_VERSIONS_KEY:
                raise ProtocolError(f"version {header.version} of API {key} is not served")
        self._session.client_id = header.client_id
        passes_fetches = self._passes_fetches or header.client_id == SAMPLER_CLIENT_ID
        if key == FetchRequest.API_KEY and not passes_fetches:
            return self._fetch(header, frame)
        if key == ProduceRequest.API_KEY:
            return self._produce(Call(client, header, frame))
        if handler := self._handlers.get(key):
            vital = key == CreateTopicsRequest.API_KEY
            return Later.of(handler(Call(client, header, frame)), vital=vital)
        if key == SaslHandshakeRequest.API_KEY:
            self._logs_in(
                header.version, decode_request(SaslHandshakeRequest, header, frame).mechanism
            )
        elif key == SaslAuthenticateRequest.API_KEY and self._mechanism:
            self._note_user(
                bytes(decode_request(SaslAuthenticateRequest, header, frame).auth_bytes)
            )
        return self._pass(client, frame)

    def close(self) -> None:
        if self._fetcher:
            self._fetcher.close()
            self._fetcher = None
        if self._client:
            self._client.peer.close()

    async def _connect(self) -> None:
        shared, cluster = self._shared, self._shared.cluster
        try:
            serves_views = await cluster.identify()
            peer = await cluster.dialer.for_client(cluster.addresses(self._node))
        except (KafkaError, ConnectionError):
            # Every client retries a broker that hangs up. The cause is in the log and /readyz.
            self._session.disconnect()
            return
        peer.on_close = self._upstream_closed
        self._handlers = shared.before_wiresift if serves_views else shared.before_kafka
        self._client = Client(self._session, self._node, peer)
        self._rights = Rights(
            self._client, shared.directory, shared.bindings, shared.rights_seconds
        )

    def _upstream_closed(self) -> None:
        # A broker says why it refuses a login and then hangs up. That reply must leave first.
        asyncio.get_running_loop().call_soon(self._session.disconnect)

    def _logs_in(self, version: int, mechanism: str) -> None:
        cluster = self._shared.cluster
        self._rights.forget()
        self._bare_tokens, self._mechanism = version == 0, mechanism
        # Without a login of its own, an edge could read nothing from an origin that wants one.
        self._passes_fetches = bool(cluster.serves_views) and not cluster.dialer.has_identity

    def _note_user(self, token: bytes) -> None:
        """For bindings. If the upstream refuses the login, nothing is served under this name."""
        if user := claimed_user(self._mechanism, token):
            self._session.principal = f"User:{user}"
        self._mechanism = ""

    def _pass(self, client: Client, frame: memoryview) -> Later:
        later = Later()
        client.peer.send(frame, later.finish)
        return later

    def _produce(self, call: Call) -> Reply | Later:
        peer, store = call.client.peer, self._shared.store
        spoilt = SpoiltProduce.of(store, call) if store.names else None
        frame, later = spoilt.frame if spoilt else call.frame, Later(vital=True)
        if not wants_reply(call.header, call.frame):
            peer.send(frame, None)
            if not peer.congested:
                return None
            peer.on_relief = partial(later.finish, None)
            return later

        def answered(reply: bytes) -> None:
            if spoilt or may_name_brokers(reply, call.version):
                later.follow(self._reworded(call, reply, spoilt))
            else:
                later.finish(reply)

        peer.send(frame, answered)
        # Only produce requests are pipelined, which bounds the replies that can pile up here.
        later.overlap = not peer.congested
        return later

    async def _reworded(self, call: Call, reply: bytes, spoilt: SpoiltProduce | None) -> bytes:
        response = await self._shared.addresses.produced(call, reply)
        if spoilt:
            spoilt.reword(response)
        return await call.reply(response)

    def _fetch(self, header: RequestHeader, frame: memoryview) -> Reply | Later:
        if self._fetcher is None:
            self._fetcher = Fetcher(
                self._shared.fetches, self._session, self._resolve, self._rights.name_of, _prepare
            )
        fetcher, query = self._fetcher, decode_fetch(header, frame)
        if due := self._rights.due(query.wanted):
            return _after(self._rights.check(due), lambda: fetcher.answer(header, query))
        return fetcher.answer(header, query)

    def _resolve(self, topic: TopicKey, partition: int) -> PartitionSource:
        return self._shared.directory.source(self._rights.entry(topic, partition), partition)


def _prepare(slots: list[Slot], committed_only: bool) -> None:
    for slot in slots:
        if isinstance(slot.source, EdgeSource):
            slot.source.prepare(slot.position, committed_only)


def _after(first: Awaitable[None], then: Callable[[], Reply | Later], vital: bool = False) -> Later:
    async def both() -> Reply:
        await first
        if not isinstance(later := then(), Later):
            return later
        outer.vital = later.vital
        done = asyncio.Event()
        later.on_done = done.set
        try:
            if not later.done:
                await done.wait()
        finally:
            later.cancel()
        if later.error:
            raise later.error
        return later.reply

    outer = Later.of(both(), vital=vital)
    return outer

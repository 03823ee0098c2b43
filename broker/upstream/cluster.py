"""The upstream cluster: its brokers and leaders, and the gateway's own requests to them."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import NamedTuple
from uuid import UUID

from wiresift.broker.upstream.dialer import Dialer
from wiresift.broker.upstream.peer import Peer
from wiresift.broker.upstream.topics import (
    METADATA_VERSION,
    Found,
    Leader,
    TopicState,
    found_in,
    metadata_requests,
)
from wiresift.protocol.address import Address
from wiresift.protocol.errors import ErrorCode, KafkaError, ProtocolError
from wiresift.protocol.fields import TopicKey
from wiresift.protocol.frames import Message
from wiresift.protocol.messages import (
    ApiMessage,
    ApiVersionsRequest,
    ApiVersionsResponse,
    MetadataRequest,
    MetadataResponse,
)
from wiresift.protocol.view_configs import VIEWS_FEATURE, WIRESIFT_SOFTWARE

log = logging.getLogger(__name__)

REFRESH_SECONDS = 1.0
"""How soon the gateway learns of a new leader or a deleted topic, if no fetch tells it first."""
TIMEOUT_SECONDS = 10.0
MAX_CONNECTIONS = 512
"""Of the pool, over all brokers. Further requests queue."""
_MAX_IDLE_CONNECTIONS = 16
_HURRIED_SECONDS = 0.1
_TRACK_SECONDS = 30.0


class _Tracked(NamedTuple):
    state: TopicState
    until: float


class Cluster:
    """A failed connection raises a `KafkaError` that clients retry."""

    def __init__(self, bootstrap: Collection[Address], dialer: Dialer) -> None:
        self.dialer = dialer
        self.brokers: dict[int, Address] = {}
        """Every one that was ever listed."""
        self.alive: list[int] = []
        self.serves_views: bool | None = None
        """Whether the upstream is Wiresift. Known once it has answered."""
        self.problem: str | None = "the upstream broker has not answered yet"
        self.watchers: list[Callable[[], None]] = []
        """Called when a tracked topic has changed, or is no longer known."""
        self._bootstrap = list(bootstrap)
        self._turn = 0
        self._tracked: dict[UUID, _Tracked] = {}
        self._idle: defaultdict[int | None, list[Peer]] = defaultdict(list)
        self._places = asyncio.Semaphore(MAX_CONNECTIONS)
        self._hurried = asyncio.Event()
        self._loop = asyncio.get_running_loop()

    def addresses(self, node: int | None) -> list[Address]:
        """To be tried in order. `None` stands for any broker."""
        if node is not None and len(self.brokers) > 1:
            return [self.brokers[node]] if node in self.brokers else []
        # A lone broker is reached as the operator says, whatever it advertises.
        others = self.brokers.values() if len(self.brokers) > 1 else ()
        known = list(dict.fromkeys([*self._bootstrap, *others]))
        turn = self._turn % len(known)
        return known[turn:] + known[:turn]

    async def call(
        self,
        request: ApiMessage,
        version: int,
        kind: type[Message],
        node: int | None = None,
        seconds: float = TIMEOUT_SECONDS,
    ) -> Message:
        # While one broker is known, a connection goes to any. It must not pass for that one later.
        node = node if len(self.brokers) > 1 else None
        with retriable():
            async with self._places, asyncio.timeout(seconds):
                peer = self._take(node) or await self.dialer.own(self.addresses(node))
                try:
                    reply = await peer.call(request, version, kind)
                except BaseException:
                    peer.close()
                    raise
        if len(self._idle[node]) < _MAX_IDLE_CONNECTIONS:
            self._idle[node].append(peer)
        else:
            peer.close()
        return reply

    def _take(self, node: int | None) -> Peer | None:
        while idle := self._idle[node]:
            if (peer := idle.pop()).usable:
                return peer
            peer.close()
        return None

    async def describe(self, keys: Collection[TopicKey], node: int | None = None) -> Found:
        """Asks afresh. A topic that is tracked takes on what is learned."""
        replies = [
            await self.call(request, METADATA_VERSION, MetadataResponse, node)
            for request in metadata_requests(keys)
        ]
        for reply in replies:
            self.note_brokers({each.node_id: (each.host, each.port) for each in reply.brokers})
            self.alive = [each.node_id for each in reply.brokers]
        found = found_in(replies, keys)
        self._learn(found)
        return found

    def note_brokers(self, brokers: Mapping[int, tuple[str, int]]) -> None:
        self.brokers |= {node: Address(*address) for node, address in brokers.items()}

    def track(self, state: TopicState) -> None:
        """Keeps this topic current for as long as `topic` is asked for it."""
        if self.topic(state.id) is None:
            self._tracked[state.id] = _Tracked(state, self._loop.time() + _TRACK_SECONDS)
        else:
            self._learn({state.name: state})

    def topic(self, topic_id: UUID) -> TopicState | None:
        """`None` if it is not tracked, or no longer exists."""
        if (tracked := self._tracked.get(topic_id)) is None:
            return None
        if tracked.until < (until := self._loop.time() + _TRACK_SECONDS) - REFRESH_SECONDS:
            self._tracked[topic_id] = _Tracked(tracked.state, until)
        return tracked.state

    def leader(self, topic_id: UUID, index: int) -> Leader | None:
        """Does not count as asking for the topic."""
        tracked = self._tracked.get(topic_id)
        return tracked.state.leader(index) if tracked else None

    async def is_gone(self, topic_id: UUID) -> bool:
        """Whether all brokers agree. The word of one that lags is no reason to destroy anything."""
        key = topic_id.bytes
        answers = [(await self.describe([key], node))[key] for node in self.alive.copy()]
        return bool(answers) and all(each == ErrorCode.UNKNOWN_TOPIC_ID for each in answers)

    def hurry(self) -> None:
        """Something suggests that a leader has changed."""
        self._hurried.set()

    async def run(self) -> None:
        while True:
            self._hurried.clear()
            try:
                await self._refresh()
            except KafkaError as error:
                self._fail(error.message)
            else:
                if self.problem is not None:
                    log.info("The upstream answers")
                self.problem = None
            await asyncio.sleep(_HURRIED_SECONDS)
            with suppress(TimeoutError):
                async with asyncio.timeout(REFRESH_SECONDS - _HURRIED_SECONDS):
                    await self._hurried.wait()

    async def identify(self) -> bool:
        """Whether the upstream serves views itself."""
        if self.serves_views is None:
            await self._greet()
        return bool(self.serves_views)

    def close(self) -> None:
        for idle in self._idle.values():
            while idle:
                idle.pop().close()

    async def _greet(self) -> None:
        hello = ApiVersionsRequest(
            client_software_name=WIRESIFT_SOFTWARE, client_software_version="1"
        )
        reply = await self.call(hello, 3, ApiVersionsResponse)
        newest = {api.api_key: api.max_version for api in reply.api_keys}
        if newest.get(MetadataRequest.API_KEY, 0) < METADATA_VERSION:
            raise KafkaError(ErrorCode.NOT_LEADER_OR_FOLLOWER, "the upstream is before Kafka 3.1")
        self.serves_views = any(each.name == VIEWS_FEATURE for each in reply.supported_features)

    async def _refresh(self) -> None:
        now = self._loop.time()
        self._forget([topic for topic, each in self._tracked.items() if each.until < now])
        # An edge needs no login of its own at an origin, if all of its clients have theirs.
        if self.problem is not None or (self.serves_views and not self._tracked):
            await self._greet()
        if self._tracked or not self.serves_views:
            await self.describe([topic.bytes for topic in self._tracked])

    def _fail(self, problem: str) -> None:
        if problem != self.problem:
            log.warning("Not ready: %s", problem)
        self.problem = problem
        self._turn += 1
        for peer in self._idle.pop(None, ()):
            peer.close()
        # An origin that restarts may lose the end of its log, and has no new epoch to say so.
        if self.serves_views:
            self._forget(list(self._tracked))

    def _learn(self, found: Found) -> None:
        changed, gone = False, []
        for key, now in found.items():
            if isinstance(now, TopicState):
                if tracked := self._tracked.get(now.id):
                    found[key] = state = tracked.state.updated(now)
                    changed |= state.partitions != tracked.state.partitions
                    self._tracked[now.id] = tracked._replace(state=state)
            elif isinstance(key, bytes) and UUID(bytes=key) in self._tracked:
                gone.append(UUID(bytes=key))
        self._forget(gone, changed)

    def _forget(self, topics: list[UUID], changed: bool = False) -> None:
        for topic in topics:
            del self._tracked[topic]
        if topics or changed:
            for watcher in self.watchers:
                watcher()


@contextmanager
def retriable() -> Iterator[None]:
    try:
        yield
    except (OSError, ProtocolError) as error:
        reason = str(error) or "the upstream broker does not answer"
        raise KafkaError(ErrorCode.NOT_LEADER_OR_FOLLOWER, reason) from None

"""Kafka's partitions as the sender publishes them, and as the controller samples them."""

import asyncio
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from uuid import UUID

from wiresift.broker.origin.group import Membership
from wiresift.broker.topics.model import is_reserved
from wiresift.broker.upstream.cluster import Cluster
from wiresift.broker.upstream.mirror import Mirror
from wiresift.broker.upstream.mirrors import Mirrors
from wiresift.broker.upstream.offsets import end_offsets
from wiresift.broker.upstream.topics import TopicState
from wiresift.offload.fabric.logs import Followed
from wiresift.protocol.errors import KafkaError

_START_SECONDS = 0.1


@dataclass(frozen=True, slots=True)
class _TailLog:
    """A mirror's tail, with the bounds of the whole partition."""

    mirror: Mirror

    @property
    def start_offset(self) -> int:
        return self.mirror.start_offset

    @property
    def stable_offset(self) -> int:
        return self.mirror.tail.stable_offset

    @property
    def end_offset(self) -> int:
        return self.mirror.end_offset

    def is_warm(self, offset: int) -> bool:
        return self.mirror.tail.holds(offset)

    def read(self, offset: int, max_bytes: int, end: int) -> tuple[bytes, int]:
        return self.mirror.tail.read(offset, max_bytes, end)

    async def read_cold(self, offset: int, max_bytes: int, end: int) -> tuple[bytes, int]:
        return self.read(offset, max_bytes, end)

    def aborted(self, start: int, end: int) -> Sequence[object]:
        return self.mirror.tail.aborted(start, end)

    def watch(self, callback: Callable[[], None]) -> Callable[[], None]:
        return self.mirror.tail.watch(callback)


@dataclass(frozen=True, slots=True)
class _Surveyed:
    mirrors: Mirrors
    topic: UUID
    index: int
    end_offset: int

    @property
    def start_offset(self) -> int:
        return 0

    async def read_cold(self, offset: int, max_bytes: int, end: int) -> tuple[bytes, int]:
        mirror = self.mirrors.get(self.topic, self.index)
        if held := mirror.find(offset, False):
            return held.read(offset, max_bytes, end)
        if isinstance(block := await asyncio.shield(mirror.pull(offset, False)), KafkaError):
            raise KafkaError(block.code, block.message)
        return block.read(offset, max_bytes, end) if block else (b"", offset)


class Partitions:
    def __init__(self, cluster: Cluster, mirrors: Mirrors, group: Membership, host: str) -> None:
        self._cluster = cluster
        self._mirrors = mirrors
        self._group = group
        self._host = host
        self._unstarted: set[UUID] = set()
        self._surveyed: dict[UUID, list[_Surveyed]] = {}

    def share(self, topic_id: UUID) -> Mapping[int, Followed]:
        """Those of this origin's partitions whose tails are followed. The rest soon will be."""
        topic = self._cluster.topic(topic_id)
        mirrors = self._own(topic) if topic else []
        if topic is None or not all(mirror.following for mirror in mirrors):
            self._unstarted.add(topic_id)
        return {m.index: Followed(_TailLog(m), m.leader.epoch) for m in mirrors if m.following}

    def logs(self, topic_id: UUID) -> Sequence[_Surveyed]:
        return self._surveyed.get(topic_id, ())

    async def survey(self, topic_ids: Collection[UUID]) -> None:
        """A topic stays as it was last seen for as long as Kafka does not answer."""
        with suppress(KafkaError):
            topics = await self._publishable(topic_ids) if topic_ids else {}
            for topic_id in topic_ids:
                if (topic := topics.get(topic_id)) is None:
                    self._surveyed.pop(topic_id, None)
                    continue
                indexes = range(len(topic.partitions))
                ends = {each.index: each.end_offset for each in self.logs(topic_id)}
                ends |= await end_offsets(self._cluster, topic, indexes)
                self._surveyed[topic_id] = [
                    _Surveyed(self._mirrors, topic_id, n, ends.get(n, 0)) for n in indexes
                ]

    def keep_only(self, topic_ids: Collection[UUID]) -> None:
        self._surveyed = {key: each for key, each in self._surveyed.items() if key in topic_ids}

    async def run(self) -> None:
        while True:
            await asyncio.sleep(_START_SECONDS)
            topic_ids, self._unstarted = self._unstarted, set()
            with suppress(KafkaError):
                topics = await self._publishable(topic_ids) if topic_ids else {}
                await asyncio.gather(*map(self._start, topics.values()))

    async def _start(self, topic: TopicState) -> None:
        idle = {mirror.index: mirror for mirror in self._own(topic) if not mirror.following}
        for index, end in (await end_offsets(self._cluster, topic, idle)).items():
            if idle[index].leader == topic.partitions[index].leader:
                idle[index].follow(end)

    async def _publishable(self, topic_ids: Collection[UUID]) -> dict[UUID, TopicState]:
        found = await self._cluster.describe([topic_id.bytes for topic_id in topic_ids])
        topics = {}
        for topic in found.values():
            if isinstance(topic, TopicState) and not (topic.internal or is_reserved(topic.name)):
                self._cluster.track(topic)
                topics[topic.id] = topic
        return topics

    def _own(self, topic: TopicState) -> list[Mirror]:
        roles, mirrors = self._group.roles, []
        for index in range(len(topic.partitions)):
            if roles and roles.publisher(topic.id, index) == self._host:
                with suppress(KafkaError):
                    mirrors.append(self._mirrors.get(topic.id, index))
        return mirrors

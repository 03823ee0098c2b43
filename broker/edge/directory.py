"""The topics and views that a gateway's clients are fetching, by topic id."""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable, Collection
from uuid import UUID

from wiresift.broker.edge.matching import Matching
from wiresift.broker.edge.meaning import Meaning, Meanings
from wiresift.broker.edge.source import EdgeSource
from wiresift.broker.fetch.log_source import LogSource
from wiresift.broker.upstream.cluster import Cluster
from wiresift.broker.upstream.mirrors import Mirrors
from wiresift.broker.upstream.source import MirrorSource
from wiresift.broker.upstream.topics import TopicState
from wiresift.filters.errors import FilterError
from wiresift.filters.filter import Filter
from wiresift.offload.fabric.live import Subscription
from wiresift.offload.fabric.subscriber import Subscriber
from wiresift.protocol.errors import ErrorCode, KafkaError

_SWEEP_SECONDS = 1.0


class Entry:
    def __init__(self, topic: TopicState, meaning: Meaning) -> None:
        self.id, self.name, self.view = topic.id, topic.name, meaning.view
        self.mirrored = meaning.source if meaning.view and meaning.source else topic.id
        self.guard = self.mirrored.bytes if meaning.view else None
        """A topic that its readers must be allowed to read as well."""
        # What may not be described is served as a view would be, which suits a topic too.
        self.sparse = meaning.source != topic.id
        self.subscription: Subscription | None = None
        self.sources: dict[int, EdgeSource] = {}
        self.partitions = 0
        self.closed = False
        self.idle_seconds = 0.0

    def has(self, partition: int) -> bool:
        return 0 <= partition < self.partitions


class Directory:
    """Holds only what exists upstream and was fetched within `idle_seconds`."""

    def __init__(
        self,
        cluster: Cluster,
        mirrors: Mirrors,
        matching: Matching,
        subscriber: Subscriber | None,
        interpret: Callable[[Collection[TopicState]], Awaitable[Meanings]],
        idle_seconds: float,
    ) -> None:
        self.received = Counter(host=0, repair=0)
        self._cluster = cluster
        self._mirrors = mirrors
        self._matching = matching
        self._subscriber = subscriber
        self._interpret = interpret
        self._idle_seconds = idle_seconds
        self._entries: dict[UUID, Entry] = {}
        self._by_name: dict[str, Entry] = {}
        cluster.watchers.append(self._cluster_changed)

    async def open(
        self, topics: Collection[TopicState], node: int | None
    ) -> dict[UUID, Entry | ErrorCode]:
        """`node` has listed them, and so is asked: another broker may not know of them yet."""
        known = self._entries
        stale = {
            topic.id: topic
            for topic in topics
            if topic.id not in known or len(topic.partitions) > known[topic.id].partitions
        }
        try:
            refused = await self._add(stale.values(), node) if stale else {}
        except KafkaError:
            refused = {}
        return {
            topic.id: known.get(topic.id) or refused.get(topic.id, ErrorCode.NOT_LEADER_OR_FOLLOWER)
            for topic in topics
        }

    def source(self, entry: Entry, partition: int) -> EdgeSource:
        entry.idle_seconds = 0.0
        source = entry.sources.get(partition)
        if source is None or source.closed:
            if source is not None:
                entry.sources.pop(partition).close()
            source = EdgeSource(self.host(entry, partition), entry.subscription, self.received)
            entry.sources[partition] = source
        return source

    def host(self, entry: Entry, partition: int, *, patient: bool = True) -> MirrorSource:
        mirror = self._mirrors.get(entry.mirrored, partition)
        if entry.view:
            return self._matching.source(mirror, entry.view, patient=patient)
        return MirrorSource(mirror, LogSource, entry.sparse, patient=patient)

    def forget(self, name: str) -> None:
        """The name may mean something else now."""
        if entry := self._by_name.get(name):
            self._remove(entry)

    async def run(self) -> None:
        while True:
            await asyncio.sleep(_SWEEP_SECONDS)
            for entry in list(self._entries.values()):
                waited_for = any(source.watched for source in entry.sources.values())
                entry.idle_seconds = 0.0 if waited_for else entry.idle_seconds + _SWEEP_SECONDS
                if entry.idle_seconds > self._idle_seconds:
                    self._remove(entry)
                else:
                    self._refresh(entry)

    async def _add(self, topics: Collection[TopicState], node: int | None) -> dict[UUID, ErrorCode]:
        meanings = await self._interpret(topics)
        refused = {key: each for key, each in meanings.items() if isinstance(each, ErrorCode)}
        known = {key: each for key, each in meanings.items() if isinstance(each, Meaning)}
        entries = [Entry(topic, known[topic.id]) for topic in topics if topic.id in known]
        texts = {each.filter for each in known.values()} if self._subscriber else set()
        filters = await asyncio.to_thread(lambda: {text: _parse(text) for text in texts})
        keys = {each.bytes for entry in entries for each in (entry.id, entry.mirrored)}
        found = await self._cluster.describe(keys, node)
        for entry in entries:
            states = found[entry.id.bytes], found[entry.mirrored.bytes]
            if ErrorCode.TOPIC_AUTHORIZATION_FAILED in states:
                refused[entry.id] = ErrorCode.TOPIC_AUTHORIZATION_FAILED
            elif isinstance(states[0], TopicState) and isinstance(states[1], TopicState):
                self._cluster.track(states[0])
                self._cluster.track(states[1])
                meaning = known[entry.id]
                if entry.id not in self._entries:
                    self._insert(entry, meaning.source, filters.get(meaning.filter))
                self._refresh(self._entries[entry.id])
        return refused

    def _insert(self, entry: Entry, source: UUID | None, filter_: Filter | None) -> None:
        self.forget(entry.name)
        self._entries[entry.id] = self._by_name[entry.name] = entry
        if entry.view:
            self._matching.add(entry.mirrored, entry.view)
        if self._subscriber and source and filter_ is not None:
            entry.subscription = self._subscriber.subscribe(source, filter_)

    def _cluster_changed(self) -> None:
        for entry in list(self._entries.values()):
            self._refresh(entry)

    def _refresh(self, entry: Entry) -> None:
        mirrored = self._cluster.topic(entry.mirrored)
        if mirrored is None or self._cluster.topic(entry.id) is None:
            self._remove(entry)
        else:
            entry.partitions = len(mirrored.partitions)

    def _remove(self, entry: Entry) -> None:
        del self._entries[entry.id], self._by_name[entry.name]
        entry.closed, entry.partitions = True, 0
        while entry.sources:
            entry.sources.popitem()[1].close()
        if entry.view:
            self._matching.remove(entry.mirrored, entry.view)
        if self._subscriber and entry.subscription:
            self._subscriber.release(entry.subscription)


def _parse(text: str) -> Filter | None:
    """A newer upstream may know a language that we do not. It then does the matching."""
    try:
        return Filter.parse(text)
    except FilterError:
        return None

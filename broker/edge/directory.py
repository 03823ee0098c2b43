"""The topics and views that a gateway's clients are fetching, by topic id."""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable, Collection, Mapping
from functools import partial
from typing import TypeAlias
from uuid import UUID

from wiresift.broker.edge.matching import Matching
from wiresift.broker.edge.meaning import Meaning, Meanings
from wiresift.broker.edge.source import EdgeSource
from wiresift.broker.fetch.log_source import LogSource
from wiresift.broker.fetch.source import PartitionSource
from wiresift.broker.upstream.cluster import Cluster
from wiresift.broker.upstream.mirrors import Mirrors
from wiresift.broker.upstream.offsets import EARLIEST, LATEST, find_offset
from wiresift.broker.upstream.source import MirrorSource
from wiresift.broker.upstream.topics import TopicState
from wiresift.broker.views.bindings import Binding
from wiresift.broker.views.windowed import WindowedSource
from wiresift.filters.filter import Filter, readable
from wiresift.offload.fabric.live import Subscription
from wiresift.offload.fabric.subscriber import Subscriber
from wiresift.protocol.errors import ErrorCode, KafkaError
from wiresift.protocol.view_configs import DEFAULT_FORMAT

_SWEEP_SECONDS = 1.0

_Key: TypeAlias = tuple[UUID, Binding | None]


class Entry:
    def __init__(self, topic: TopicState, meaning: Meaning, binding: Binding | None) -> None:
        self.key: _Key = topic.id, binding
        if binding and meaning.source == topic.id:
            meaning = Meaning(topic.id, binding, local=True)
        self.id, self.name, self.meaning = topic.id, topic.name, meaning
        self.local_view = meaning.view if meaning.local else None
        self.mirrored = meaning.source if meaning.local and meaning.source else topic.id
        self.guard = self.mirrored.bytes if meaning.guarded else None
        """A topic that its readers must be allowed to read as well."""
        self.subscription: Subscription | None = None
        self.sources: dict[int, tuple[EdgeSource, PartitionSource]] = {}
        """Each partition's matches, and what its consumers get of them."""
        self.partitions = 0
        self.closed = False
        self.idle_seconds = 0.0

    def has(self, partition: int) -> bool:
        return 0 <= partition < self.partitions

    def compile(self) -> Filter | None:
        if (view := self.meaning.view) is None:
            return readable("true", DEFAULT_FORMAT, "")
        definition = view.definition
        return readable(definition.effective_filter, definition.format, definition.layout)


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
        self._entries: dict[_Key, Entry] = {}
        self._by_name: dict[str, list[Entry]] = {}
        cluster.watchers.append(self._cluster_changed)

    async def open(
        self, topics: Collection[TopicState], node: int | None, bound: Mapping[UUID, Binding]
    ) -> dict[UUID, Entry | ErrorCode]:
        """`node` has listed them, and so is asked: another broker may not know of them yet."""

        def known(topic: TopicState) -> Entry | None:
            return self._entries.get((topic.id, bound.get(topic.id)))

        stale = {
            topic.id: topic
            for topic in topics
            if not (entry := known(topic)) or len(topic.partitions) > entry.partitions
        }
        try:
            refused = await self._add(stale.values(), node, bound) if stale else {}
        except KafkaError:
            refused = {}
        return {
            topic.id: known(topic) or refused.get(topic.id, ErrorCode.NOT_LEADER_OR_FOLLOWER)
            for topic in topics
        }

    def source(self, entry: Entry, partition: int) -> PartitionSource:
        entry.idle_seconds = 0.0
        found = entry.sources.get(partition)
        if found is None or found[0].closed:
            if found is not None:
                entry.sources.pop(partition)[0].close()
            matches = EdgeSource(self._host(entry, partition), entry.subscription, self.received)
            found = entry.sources[partition] = matches, self._windowed(entry, partition, matches)
        return found[1]

    def for_searching(self, entry: Entry, partition: int) -> PartitionSource:
        """One that asks the upstream for whatever it lacks, and waits for nothing."""
        return self._windowed(entry, partition, self._host(entry, partition, patient=False))

    def forget(self, name: str) -> None:
        """The name may mean something else now."""
        for entry in self._by_name.get(name, []).copy():
            self._remove(entry)

    async def run(self) -> None:
        while True:
            await asyncio.sleep(_SWEEP_SECONDS)
            for entry in list(self._entries.values()):
                waited_for = any(matches.watched for matches, _ in entry.sources.values())
                entry.idle_seconds = 0.0 if waited_for else entry.idle_seconds + _SWEEP_SECONDS
                if entry.idle_seconds > self._idle_seconds:
                    self._remove(entry)
                else:
                    self._refresh(entry)

    def _host(self, entry: Entry, partition: int, *, patient: bool = True) -> MirrorSource:
        mirror = self._mirrors.get(entry.mirrored, partition)
        if entry.local_view:
            return self._matching.source(mirror, entry.local_view, patient=patient)
        # What may not be described is served as a view would be, which suits a topic too.
        return MirrorSource(mirror, LogSource, entry.meaning.source != entry.id, patient=patient)

    def _windowed(self, entry: Entry, partition: int, matches: PartitionSource) -> PartitionSource:
        if not (entry.local_view and entry.local_view.definition.stateful):
            return matches
        search = partial(self._offset_for_time, entry.mirrored, partition)
        return WindowedSource(matches, entry.local_view.definition, partition, search)

    async def _offset_for_time(self, topic_id: UUID, partition: int, timestamp: int) -> int:
        if (topic := self._cluster.topic(topic_id)) is None:
            raise KafkaError(ErrorCode.NOT_LEADER_OR_FOLLOWER)
        find = partial(find_offset, self._cluster, topic, partition)
        found = await find(timestamp if timestamp > 0 else EARLIEST)
        return found if found >= 0 else await find(LATEST)

    async def _add(
        self, topics: Collection[TopicState], node: int | None, bound: Mapping[UUID, Binding]
    ) -> dict[UUID, ErrorCode]:
        meanings, refused, entries = await self._interpret(topics), {}, []
        for topic in topics:
            if isinstance(meaning := meanings[topic.id], Meaning):
                entries.append(Entry(topic, meaning, bound.get(topic.id)))
            else:
                refused[topic.id] = meaning
        subscribing = entries if self._subscriber else []
        filters = await asyncio.to_thread(lambda: {each: each.compile() for each in subscribing})
        keys = {each.bytes for entry in entries for each in (entry.id, entry.mirrored)}
        found = await self._cluster.describe(keys, node)
        for entry in entries:
            states = found[entry.id.bytes], found[entry.mirrored.bytes]
            if ErrorCode.TOPIC_AUTHORIZATION_FAILED in states:
                refused[entry.id] = ErrorCode.TOPIC_AUTHORIZATION_FAILED
            elif isinstance(states[0], TopicState) and isinstance(states[1], TopicState):
                self._cluster.track(states[0])
                self._cluster.track(states[1])
                if entry.key not in self._entries:
                    self._insert(entry, filters.get(entry))
                self._refresh(self._entries[entry.key])
        return refused

    def _insert(self, entry: Entry, filter_: Filter | None) -> None:
        if any(each.id != entry.id for each in self._by_name.get(entry.name, ())):
            self.forget(entry.name)
        self._entries[entry.key] = entry
        self._by_name.setdefault(entry.name, []).append(entry)
        if entry.local_view:
            self._matching.add(entry.mirrored, entry.local_view)
        if self._subscriber and entry.meaning.source and filter_ is not None:
            entry.subscription = self._subscriber.subscribe(entry.meaning.source, filter_)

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
        del self._entries[entry.key]
        self._by_name[entry.name].remove(entry)
        if not self._by_name[entry.name]:
            del self._by_name[entry.name]
        entry.closed, entry.partitions = True, 0
        while entry.sources:
            entry.sources.popitem()[1][0].close()
        if entry.local_view:
            self._matching.remove(entry.mirrored, entry.local_view)
        if self._subscriber and entry.subscription:
            self._subscriber.release(entry.subscription)

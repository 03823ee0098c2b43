"""Holds what the switch delivered, for each subscription, with the ranges that it accounts for.

A range counts for a subscription only if no datagram of it was lost and a certificate covers the
generations that decided on it. For any other offset the caller goes upstream.

A new leader of a Kafka partition may hold other records at the same offsets. So what an origin read
from one leader is given only to a caller that names that leader's epoch.
"""

import asyncio
from bisect import bisect_right
from collections import defaultdict, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from operator import attrgetter
from typing import NamedTuple
from uuid import UUID

from wiresift.filters.filter import Filter
from wiresift.filters.matcher import Matcher, Scan, Tables
from wiresift.native import BatchError
from wiresift.native.fabric import NO_EPOCH, Run
from wiresift.offload.control.messages import Certificate, topic_tag
from wiresift.protocol.batches import spans

SILENCE_S = 1.0
"""Ten heartbeats. After it, nothing that the switch delivered of a partition is used."""
_MAX_STRETCHES = 256
_MAX_SCAN_BYTES = 128 << 20
# Roughly what Python spends on keeping a piece.
_PIECE_OVERHEAD_BYTES = 200
_end = attrgetter("end")


class Piece(NamedTuple):
    start: int
    end: int
    batches: bytes


@dataclass(slots=True)
class _Stretch:
    start: int
    end: int
    covered: frozenset["Subscription"]


@dataclass(slots=True, eq=False)
class Partition:
    position: int
    """The origin has published everything before this offset."""
    floor: int
    """Nothing before this offset is held."""
    leader_epoch: int
    heard_at: float = 0.0
    start_offset: int = 0
    high_watermark: int = 0
    held: bool = False
    stretches: deque[_Stretch] = field(default_factory=lambda: deque(maxlen=_MAX_STRETCHES))
    pieces: dict["Subscription", deque[Piece]] = field(default_factory=dict)


class Subscription:
    def __init__(self, topic: "_Topic", filter_: Filter) -> None:
        self.topic_id = topic.id
        self.filter = filter_
        self.holders = 0
        self.watchers: defaultdict[int, dict[object, Callable[[], None]]] = defaultdict(dict)
        """For each partition, what to call when a read may give something new."""
        self._topic = topic

    @property
    def certified(self) -> bool:
        """Whether the controller's latest word is that the switch matches it."""
        certificate = self._topic.certificate
        return certificate is not None and self.filter.key in certificate.since

    def live(self, index: int, leader_epoch: int = NO_EPOCH) -> Partition | None:
        """The partition, if the switch is delivering it for this subscription."""
        partition = self._topic.partition(index, leader_epoch)
        return partition if partition and self in partition.stretches[-1].covered else None

    def read(
        self, index: int, offset: int, max_bytes: int, leader_epoch: int = NO_EPOCH
    ) -> tuple[list[Piece], int] | None:
        """The pieces from the one that holds `offset`, and the offset that they account up to."""
        partition = self._topic.partition(index, leader_epoch)
        if partition is None or offset < partition.floor or not self.holders:
            return None
        end, stretches = offset, partition.stretches
        for n in range(bisect_right(stretches, offset, key=_end), len(stretches)):
            if stretches[n].start > end or self not in stretches[n].covered:
                break
            end = stretches[n].end
        if end == offset:
            return None
        pieces, chosen = partition.pieces.get(self, ()), list[Piece]()
        for n in range(bisect_right(pieces, offset, key=_end), len(pieces)):
            piece = pieces[n]
            if piece.start >= end:
                break
            if chosen and len(piece.batches) > max_bytes:
                return chosen, piece.start
            chosen.append(piece)
            max_bytes -= len(piece.batches)
        return chosen, end


class _Topic:
    def __init__(self, topic_id: UUID) -> None:
        self.id = topic_id
        self.subscriptions: dict[str, Subscription] = {}
        self.matcher = Matcher()
        self.compiled: tuple[Tables, dict[str, Subscription]] = (self.matcher.snapshot(), {})
        self.certificate: Certificate | None = None
        self.covers: dict[tuple[int, int], frozenset[Subscription]] = {}
        self.partitions: dict[int, Partition] = {}
        self.epoch = 0
        self.heard_at = 0.0

    def covered(self, generations: tuple[int, int]) -> frozenset[Subscription]:
        if (covered := self.covers.get(generations)) is None:
            keys = self.certificate.covered(generations) if self.certificate else ()
            covered = frozenset(
                sub for key, sub in self.compiled[1].items() if key in keys and sub.holders
            )
            self.covers = {generations: covered}
        return covered

    def partition(self, index: int, leader_epoch: int) -> Partition | None:
        found = self.partitions.get(index)
        return found if found and found.leader_epoch in (NO_EPOCH, leader_epoch) else None

    def forget(self, *indexes: int) -> None:
        gone = {n: self.partitions.pop(n) for n in indexes if n in self.partitions}
        for index, partition in gone.items():
            while partition.pieces:
                partition.pieces.popitem()[1].clear()
            _wake(partition.stretches[-1].covered, index)


class Live:
    def __init__(self, max_bytes: int) -> None:
        self.matched_records = 0
        self.held_bytes = 0
        self._max_bytes = max_bytes
        self._topics: dict[int, _Topic] = {}
        self._arrivals: deque[tuple[Partition, int, list[deque[Piece]], int]] = deque()

    def subscriptions(self) -> list[Subscription]:
        return [sub for topic in self._topics.values() for sub in topic.subscriptions.values()]

    def subscribe(self, topic_id: UUID, filter_: Filter) -> Subscription:
        """Equal filters share a subscription. It is matched from the next `compile` on."""
        if (topic := self._topics.get(topic_tag(topic_id))) is None:
            topic = self._topics[topic_tag(topic_id)] = _Topic(topic_id)
        if (subscription := topic.subscriptions.get(filter_.key)) is None:
            subscription = topic.subscriptions[filter_.key] = Subscription(topic, filter_)
            topic.matcher.add(filter_)
        subscription.holders += 1
        return subscription

    def release(self, subscription: Subscription) -> None:
        subscription.holders -= 1
        if not subscription.holders:
            topic = self._topics[topic_tag(subscription.topic_id)]
            del topic.subscriptions[subscription.filter.key]
            topic.matcher.remove(subscription.filter)
            topic.covers = {}
            for partition in topic.partitions.values():
                partition.pieces.pop(subscription, deque()).clear()
            if not topic.subscriptions:
                del self._topics[topic_tag(topic.id)]
                topic.partitions.clear()
                topic.compiled[1].clear()

    async def compile(self) -> None:
        for topic in list(self._topics.values()):
            if (members := dict(topic.subscriptions)) != topic.compiled[1]:
                topic.compiled = await asyncio.to_thread(topic.matcher.snapshot), members
                topic.covers = {}

    def certify(self, certificate: Certificate) -> None:
        if topic := self._topics.get(topic_tag(certificate.topic)):
            topic.certificate, topic.covers = certificate, {}

    def expire(self, now: float) -> None:
        for topic in list(self._topics.values()):
            # Kafka's partitions fall silent one by one: each has its own origin and its own leader.
            topic.forget(
                *(
                    index
                    for index, each in topic.partitions.items()
                    if now - (topic if each.leader_epoch == NO_EPOCH else each).heard_at > SILENCE_S
                )
            )

    def forget(self, topic_id: UUID, index: int) -> None:
        """Drops what is held of a partition, and wakes those who wait for it."""
        if topic := self._topics.get(topic_tag(topic_id)):
            topic.forget(index)

    def accept(self, run: Run, now: float) -> None:
        if (topic := self._topics.get(run.topic)) is None:
            return
        index, start, end, leader_epoch = run.partition, run.start, run.end, run.leader_epoch
        if leader_epoch == NO_EPOCH and run.epoch != topic.epoch:
            # An origin that restarted may have lost the end of its log.
            topic.forget(*topic.partitions)
            topic.epoch = run.epoch
        if (
            partition := topic.partitions.get(index)
        ) is None or partition.leader_epoch < leader_epoch:
            topic.forget(index)
            partition = topic.partitions[index] = Partition(start, start, leader_epoch)
        elif start < partition.position or leader_epoch < partition.leader_epoch:
            # Origins that read the same leader agree, so the one that is ahead is heard.
            return
        topic.heard_at = partition.heard_at = now
        partition.position = end
        covered, woken = topic.covered(run.generations), list[Subscription]()
        if covered and run.records:
            if (scan := _scan(topic.compiled[0], run)) is None:
                covered = frozenset()
            else:
                woken = self._keep(scan, topic.compiled[1], covered, partition, start)
        last = partition.stretches[-1] if partition.stretches else None
        if last and last.end == start and (last.covered is covered or last.covered == covered):
            last.end, last.covered = end, covered
        else:
            partition.stretches.append(_Stretch(start, end, covered))
            woken += last.covered if last else ()
        if mark := run.watermark:
            if mark[2] or mark[0] != partition.start_offset:
                woken += covered
            partition.start_offset, partition.high_watermark, partition.held = mark
        _wake(woken, index)
        while self.held_bytes > self._max_bytes:
            self._evict()

    def _keep(
        self,
        scan: Scan,
        members: dict[str, Subscription],
        covered: frozenset[Subscription],
        partition: Partition,
        start: int,
    ) -> list[Subscription]:
        outputs = {members[key]: data for key, data in scan.batches.items() if key in members}
        if markers := scan.markers:
            outputs = dict.fromkeys(covered, markers) | outputs
        receivers = [subscription for subscription in outputs if subscription in covered]
        size, counts, queues = 0, scan.counts, []
        for subscription in receivers:
            piece = Piece(start, partition.position, outputs[subscription])
            if (pieces := partition.pieces.get(subscription)) is None:
                pieces = partition.pieces[subscription] = deque()
            pieces.append(piece)
            queues.append(pieces)
            size += len(piece.batches) + _PIECE_OVERHEAD_BYTES
            self.matched_records += counts.get(subscription.filter.key, 0)
        if receivers:
            self._arrivals.append((partition, partition.position, queues, size))
            self.held_bytes += size
        return receivers

    def _evict(self) -> None:
        partition, end, queues, size = self._arrivals.popleft()
        partition.floor = end
        self.held_bytes -= size
        for pieces in filter(None, queues):
            pieces.popleft()


def _scan(tables: Tables, run: Run) -> Scan | None:
    """`None` if the run is malformed, or its matches are more than one scan may give."""
    try:
        scan = tables.scan(run.batches, run.partition, run.start, max_output_bytes=_MAX_SCAN_BYTES)
    except BatchError:
        return None
    if scan.records < run.records:  # Markers are not counted, so this proves nothing yet.
        *_, last = spans(run.batches)
        if scan.end_offset < last.end_offset:
            return None
    return scan


def _wake(subscriptions: Iterable[Subscription], index: int) -> None:
    for subscription in subscriptions:
        for watcher in tuple(subscription.watchers[index].values()):
            watcher()

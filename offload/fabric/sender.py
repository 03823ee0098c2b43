"""Follows the logs of the published topics, and sends each new record once, at a set pace."""

import asyncio
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple
from uuid import UUID

from wiresift.filters.matcher import Matcher, extractor
from wiresift.native import BatchError
from wiresift.native.fabric import Publisher
from wiresift.native.matching import Extractor
from wiresift.offload.control.messages import topic_tag
from wiresift.offload.control.ports import Order
from wiresift.offload.fabric.logs import Followed, Log, Share
from wiresift.offload.tags.tagger import Tagger, Tagging
from wiresift.protocol.errors import KafkaError

WATERMARK_S = 0.01
"""How soon a watermark follows a partition's records. A tagged topic has only heartbeats."""
HEARTBEAT_S = 0.1
"""How often every partition gets one."""
MAX_LAG_S = 1.0
"""Records that could not be sent within this time are left for edges to fetch."""

# Datagrams of a retired channel get this long to cross the switch. Later ones show as loss.
_RETIREMENT_S = 0.05
_READ_BYTES = 256 << 10
# A read of small records then takes a quarter of a second to send, at any pace.
_READ_BYTES_FOR_A_PACKET = 25
_MAX_BATCH_BYTES = 64 << 20
_READS_IN_A_TURN = 16


class Pace(NamedTuple):
    packets_per_second: int
    burst_packets: int


@dataclass(eq=False)
class _Topic:
    order: Order
    """Keeps its formats in use, so that their schemas are fetched."""
    channel: tuple[int, int, Extractor, int]
    tagger: Tagger | None
    cursors: dict[int, "_Cursor"] = field(default_factory=dict)


@dataclass(eq=False)
class _Cursor:
    topic: _Topic
    partition: int
    log: Log
    leader_epoch: int
    position: int
    unwatch: Callable[[], None] = lambda: None
    goal: tuple[int, float] = (0, 0.0)
    """An offset, and when it was first there to be sent."""


class Sender:
    """Queues the datagrams of one read at a time, and watermarks for a heartbeat's time."""

    max_order_bytes = sys.maxsize

    def __init__(
        self,
        name: str,
        publisher: Publisher,
        transmit: Callable[[int], int],
        share: Share,
        pace: Pace,
    ) -> None:
        """`transmit` sends that many of the publisher's datagrams, and returns their bytes."""
        self.sent_datagrams = self.sent_bytes = self.skipped_offsets = 0
        self._unreadable_tagged = 0
        self._name = name
        self._publisher = publisher
        self._transmit = transmit
        self._share = share
        self._pace = pace
        self._read_bytes = min(_READ_BYTES, pace.packets_per_second * _READ_BYTES_FOR_A_PACKET)
        self._loop = asyncio.get_running_loop()
        self._topics: dict[UUID, _Topic] = {}
        self._matchers: dict[UUID, Matcher] = {}
        self._behind: dict[_Cursor, None] = {}
        self._unmarked: dict[_Cursor, None] = {}
        self._tokens = 0.0
        self._refilled_at = self._loop.time()
        self._pumping: asyncio.Handle | None = None
        self._marking: asyncio.Handle | None = None

    @property
    def partitions(self) -> int:
        return sum(len(topic.cursors) for topic in self._topics.values())

    @property
    def unreadable_values(self) -> int:
        return self._publisher.unreadable + self._unreadable_tagged

    async def assign(self, orders: Mapping[UUID, Order]) -> None:
        """From now on publishes these topics. Calls must not overlap."""
        held = {topic_id: topic.order for topic_id, topic in self._topics.items()}
        changed = {key: order for key, order in orders.items() if held.get(key) != order}
        self._matchers = {
            key: self._matchers.get(key) or Matcher()
            for key, order in orders.items()
            if order.tagging
        }
        taggers = {
            key: await asyncio.to_thread(
                self._tagger, self._matchers[key], order.tagging, order.generation
            )
            for key, order in changed.items()
            if order.tagging
        }
        self._drop(self._topics.keys() - orders.keys())
        for topic_id, order in changed.items():
            fields, hashed = order.layout
            channel = (order.channel, topic_tag(topic_id), extractor(fields), hashed)
            topic = self._topics.setdefault(topic_id, _Topic(order, channel, None))
            # An edge that another controller's order left out must not take the silence for a gap
            # in its matches. Within one controller's tagged orders, generations tell it.
            before = topic.order.generation
            broken = before >> 32 != order.generation >> 32 or before > order.generation
            if broken:
                self._send_marks(topic.cursors.values(), skipped=False)
            topic.order, topic.channel, topic.tagger = order, channel, taggers.get(topic_id)
            if broken:
                self._send_marks(topic.cursors.values(), skipped=True)
        self._heartbeat()

    def _tagger(self, matcher: Matcher, tagging: Tagging, generation: int) -> Tagger:
        tables = matcher.only(each.filter for each in tagging.wanted.values())
        return Tagger(tagging, self._name, generation, tables)

    def _drop(self, topic_ids: Iterable[UUID]) -> None:
        for topic_id in topic_ids:
            self._follow(self._topics.pop(topic_id), {})

    async def retire(self) -> None:
        await asyncio.sleep(_RETIREMENT_S)

    async def run(self) -> None:
        try:
            while True:
                await asyncio.sleep(HEARTBEAT_S)
                self._heartbeat()
        finally:
            self._drop(list(self._topics))
            for handle in filter(None, (self._pumping, self._marking)):
                handle.cancel()

    def _heartbeat(self) -> None:
        # Half of the pace at most, or watermarks alone could keep the records waiting.
        if len(self._publisher) < self._pace.packets_per_second * HEARTBEAT_S / 2:
            for topic_id, topic in self._topics.items():
                self._follow(topic, self._share(topic_id))
                self._unmarked.update(dict.fromkeys(topic.cursors.values()))
        self._mark()

    def _follow(self, topic: _Topic, share: Mapping[int, Followed]) -> None:
        """A partition that is let go falls silent, and so edges fetch it."""
        for partition, cursor in list(topic.cursors.items()):
            if share.get(partition) != (cursor.log, cursor.leader_epoch):
                cursor.unwatch()
                del topic.cursors[partition]
                self._behind.pop(cursor, None)
                self._unmarked.pop(cursor, None)
        for partition, (log, leader_epoch) in share.items():
            if partition not in topic.cursors:
                cursor = _Cursor(topic, partition, log, leader_epoch, log.stable_offset)
                cursor.unwatch = log.watch(partial(self._moved, cursor))
                topic.cursors[partition] = cursor
                self._skip(cursor, cursor.position)

    def _moved(self, cursor: _Cursor) -> None:
        self._note_backlog(cursor)
        if self._pumping is None:
            self._pumping = self._loop.call_soon(self._pump)

    def _note_backlog(self, cursor: _Cursor) -> None:
        self._behind[cursor] = None
        if cursor.position >= cursor.goal[0]:
            cursor.goal = (cursor.log.stable_offset, self._loop.time())

    def _pump(self) -> None:
        self._pumping = None
        rate, burst = self._pace
        now = self._loop.time()
        self._tokens = min(self._tokens + (now - self._refilled_at) * rate, burst)
        self._refilled_at = now
        for _ in range(_READS_IN_A_TURN):
            self._flush()
            if self._publisher or not self._behind:
                break
            cursor = next(iter(self._behind))
            del self._behind[cursor]
            self._advance(cursor, now)
        self._flush()
        if self._publisher or self._behind:
            wanted = min(len(self._publisher), (burst + 1) // 2)
            self._pumping = self._loop.call_later((wanted - self._tokens) / rate + 1e-6, self._pump)
        if self._unmarked and self._marking is None:
            self._marking = self._loop.call_later(WATERMARK_S, self._mark)

    def _flush(self) -> None:
        if count := min(len(self._publisher), int(self._tokens)):
            self._tokens -= count
            self.sent_datagrams += count
            self.sent_bytes += self._transmit(count)

    def _advance(self, cursor: _Cursor, now: float) -> None:
        """Only decided records go out: none of an open or an aborted transaction."""
        log, start, stable = cursor.log, cursor.position, cursor.log.stable_offset
        tagger = cursor.topic.tagger
        if start >= stable or not tagger:
            self._unmarked[cursor] = None
        if start >= stable:
            return
        if now - cursor.goal[1] > MAX_LAG_S or not log.is_warm(start):
            self._skip(cursor, stable)
            return
        try:
            data, end = log.read(start, self._read_bytes, stable)
            if log.aborted(start, end):
                self._skip(cursor, end)
            else:
                tags, unreadable = (
                    tagger.for_records(data, cursor.partition) if tagger else (None, 0)
                )
                self._unreadable_tagged += unreadable
                self._publisher.publish(
                    cursor.topic.channel,
                    cursor.partition,
                    data,
                    _MAX_BATCH_BYTES,
                    cursor.leader_epoch,
                    tags,
                )
                cursor.position = end
        except (KafkaError, BatchError):
            # An edge that fetches the range gets the error from the log itself.
            self._skip(cursor, stable)
        if cursor.position < stable:
            self._note_backlog(cursor)

    def _skip(self, cursor: _Cursor, position: int) -> None:
        self.skipped_offsets += position - cursor.position
        cursor.position = position
        self._send_marks([cursor], skipped=True)

    def _mark(self) -> None:
        if self._marking is not None:
            self._marking.cancel()
            self._marking = None
        self._send_marks(self._unmarked, skipped=False)
        self._unmarked.clear()
        if self._publisher and self._pumping is None:
            self._pump()

    def _send_marks(self, cursors: Iterable[_Cursor], *, skipped: bool) -> None:
        by_source: dict[tuple[_Topic, int], list[_Cursor]] = {}
        for cursor in cursors:
            by_source.setdefault((cursor.topic, cursor.leader_epoch), []).append(cursor)
        for (topic, leader_epoch), alike in by_source.items():
            marks = [_watermark(cursor, skipped=skipped) for cursor in alike]
            tags = topic.tagger.for_marks() if topic.tagger else None
            self._publisher.mark(*topic.channel[:2], marks, leader_epoch, tags)


def _watermark(cursor: _Cursor, *, skipped: bool) -> tuple[int, int, int, int, bool, bool]:
    log = cursor.log
    held = log.stable_offset < log.end_offset
    return cursor.partition, cursor.position, log.start_offset, log.end_offset, skipped, held

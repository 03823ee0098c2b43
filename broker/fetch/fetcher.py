"""Answers the fetch requests of one connection."""

import time
from collections.abc import Callable, Iterator
from operator import itemgetter
from typing import NamedTuple

from prometheus_client.core import CounterMetricFamily, Metric
from prometheus_client.registry import Collector

from wiresift.broker.fetch.gaps import hides_control_batches
from wiresift.broker.fetch.poll import Allowance, Poll, Slot
from wiresift.broker.fetch.sessions import FetchSession, SessionSpace
from wiresift.broker.fetch.source import PartitionSource, Resolver, check_leader_epoch
from wiresift.broker.fetch.view_metrics import ViewMetrics
from wiresift.broker.gateway import Gateway
from wiresift.broker.replies import Later, Reply
from wiresift.broker.session import Session
from wiresift.native.fetch import tally
from wiresift.offload.metric_family import family
from wiresift.protocol.batches import gap_marker
from wiresift.protocol.errors import KafkaError
from wiresift.protocol.fetch import (
    TOPIC_IDS_FROM,
    Fetched,
    FetchQuery,
    Wanted,
    decode_fetch,
    encode_fetch,
)
from wiresift.protocol.fields import TopicKey
from wiresift.protocol.frames import RequestHeader

# Replies that carry records carry gap markers only this often: a marker is 78 bytes a partition.
MARKER_INTERVAL_SECONDS = 0.1
# As buffers fill, replies shrink to this share of what is left, so slow readers are not dropped.
_SHARE_OF_SPARE_BYTES = 16
_MIN_REPLY_BYTES = 64 * 1024
_SPARE_PROGRESS_ENTRIES = 1024
_first_offset = itemgetter(1)


class Fetches(Collector):
    """What the fetchers of one gateway share."""

    def __init__(self, gateway: Gateway) -> None:
        self.limits = gateway.settings.limits
        self.marker_client_ids = gateway.settings.views.gap_marker_client_ids
        self.allowance = Allowance(self.limits.max_buffered_bytes // 4)
        self.sessions = SessionSpace(self.limits.max_fetch_session_partitions)
        self.topic_bytes = self.view_bytes = self.topic_records = self.view_records = (
            self.markers
        ) = 0
        self.views = ViewMetrics(self.limits.max_labelled_series)
        self._connections = gateway.connections
        gateway.registry.register(self)

    def max_reply_bytes(self) -> int:
        share = max(self._connections.spare_bytes // _SHARE_OF_SPARE_BYTES, _MIN_REPLY_BYTES)
        return min(self.limits.max_fetch_bytes, share)

    def collect(self) -> Iterator[Metric]:
        for unit, topics, views in (
            ("bytes", self.topic_bytes, self.view_bytes),
            ("records", self.topic_records, self.view_records),
        ):
            values = {("topic",): topics, ("view",): views}
            yield family(
                CounterMetricFamily,
                f"wiresift_fetched_{unit}",
                "Sent to consumers.",
                ["kind"],
                values,
            )
        yield from self.views.collect()
        yield CounterMetricFamily(
            "wiresift_gap_markers", "Markers that moved a consumer across a gap.", self.markers
        )


class _Progress(NamedTuple):
    """There is nothing for this client from `offset` up to `position`."""

    source: PartitionSource
    committed_only: bool
    offset: int
    position: int


class Fetcher:
    def __init__(
        self,
        shared: Fetches,
        session: Session,
        resolve: Resolver,
        name_of: Callable[[TopicKey], str],
        prepare: Callable[[list[Slot], bool], None] | None = None,
    ) -> None:
        """`prepare` sees a request's partitions before they are read, and whether committed."""
        self._prepare = prepare
        self._shared = shared
        self._resolve = resolve
        self._name_of = name_of
        self._takes_markers = hides_control_batches(session, shared.marker_client_ids)
        self._session = FetchSession(shared.sessions)
        self._progress: dict[tuple[TopicKey, int], _Progress] = {}
        self._markers_due_at = 0.0

    def serve(self, header: RequestHeader, frame: memoryview) -> Reply | Later:
        return self.answer(header, decode_fetch(header, frame))

    def answer(self, header: RequestHeader, query: FetchQuery) -> Reply | Later:
        try:
            wanted = self._session.begin(query, header.version >= TOPIC_IDS_FROM)
        except KafkaError as error:
            return encode_fetch(header, (), error=error.code)
        slots = [self._slot(each, query.committed_only) for each in wanted]
        if self._prepare and len(slots) > 1:
            self._prepare(slots, query.committed_only)
        max_bytes = min(query.max_bytes, self._shared.max_reply_bytes())
        poll = Poll(query, slots, max_bytes, hide_control=not self._takes_markers)
        if poll.gather():
            return self._reply(header, query, slots, poll.size)
        later = Later()

        def finish(fault: BaseException | None) -> None:
            try:
                if fault is not None:
                    raise fault
                reply = self._reply(header, query, slots, poll.size)
            except Exception as error:
                later.fail(error)
            else:
                later.finish(reply)

        later.on_cancel = poll.cancel
        poll.wait(self._shared.allowance, finish)
        return later

    def close(self) -> None:
        self._session.close()
        self._progress.clear()

    def _slot(self, wanted: Wanted, committed_only: bool) -> Slot:
        try:
            source = self._resolve(wanted.topic, wanted.partition)
            check_leader_epoch(wanted.leader_epoch, source.leader_epoch)
        except KafkaError as error:
            return Slot(wanted, None, error.code)
        slot = Slot(wanted, source)
        if source.sparse:
            slot.view = self._name_of(wanted.topic)
        known = self._progress.get(wanted[:2]) if self._progress else None
        if known and known[:3] == (source, committed_only, wanted.offset):
            # This also saves a client that cannot move on from falling behind retention.
            slot.position = slot.start = known.position
        return slot

    def _reply(
        self, header: RequestHeader, query: FetchQuery, slots: list[Slot], size: int
    ) -> Reply:
        now = time.monotonic()
        markers = self._takes_markers and (not size or now >= self._markers_due_at)
        if markers:
            self._markers_due_at = now + MARKER_INTERVAL_SECONDS
        if len(self._progress) > len(slots) + _SPARE_PROGRESS_ENTRIES:
            self._progress.clear()
        alone = len(slots) == 1
        results = [self._result(slot, query.committed_only, markers, alone, now) for slot in slots]
        return encode_fetch(header, self._session.end(results), self._session.reply_id)

    def _result(
        self, slot: Slot, committed_only: bool, markers: bool, alone: bool, now: float
    ) -> Fetched:
        topic, partition, _, offset, _ = slot.wanted
        source, batches = slot.source, slot.batches
        if source is None or slot.error:
            return Fetched(topic, partition, slot.error, -1, -1, -1, None, ())
        start, stable, end = source.start_offset, source.stable_offset, source.end_offset
        bound = stable if committed_only else end
        records, reached = tally(batches, offset) if batches else (0, offset)
        marked = markers and slot.position > reached
        if source.sparse:
            self._shared.view_bytes += slot.size
            self._shared.view_records += records
            usage = self._shared.views.of(slot.view, now)
            # Without a marker, the client asks again for the gap after its last record.
            usage.offsets += (reached if batches and not marked else slot.position) - slot.start
            usage.records += records
            usage.size_bytes += slot.size
        else:
            self._shared.topic_bytes += slot.size
            self._shared.topic_records += records
        # Compaction can leave a topic with a gap at its end too.
        in_gap = not batches and slot.position > offset
        if source.sparse or in_gap:
            start = min(start, offset)
            if in_gap:
                progress = _Progress(source, committed_only, offset, slot.position)
                self._progress[topic, partition] = progress
            if marked:
                batches.append(gap_marker(slot.position - 1, source.leader_epoch))
                self._shared.markers += 1
            elif not batches and not self._takes_markers and (alone or slot.position >= bound):
                # kafka-go, which asks for one partition at a time, takes an empty reply for a
                # broken one unless it is at the end. Others must not hear that too early.
                stable = end = offset
        aborted = sorted(slot.aborted, key=_first_offset) if committed_only else None
        return Fetched(topic, partition, 0, end, stable, start, aborted, batches)

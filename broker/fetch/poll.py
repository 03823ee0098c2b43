"""One fetch request under way: gathers batches until it has enough, or its time is up."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from functools import partial

from wiresift.broker.fetch.source import ANY_SIZE, Chunk, PartitionSource
from wiresift.protocol.batches import spans, visible
from wiresift.protocol.errors import KafkaError
from wiresift.protocol.fetch import FetchQuery, Wanted
from wiresift.protocol.fields import Buffer

# Kafka reads before it looks at the wait time, so even a fetch that does not wait gets records
# from the disk. Reads begin for this long at least, and one that has begun may run over.
MIN_READING_SECONDS = 0.25
OVERRUN_SECONDS = 5.0
MAX_WAIT_SECONDS = 300.0
# Reads that a request makes in a row beyond one for each partition, before others get a turn.
READS_PER_TURN = 16


class Slot:
    """What has been gathered for one partition. `source` is `None` if it was not found."""

    __slots__ = (
        "aborted",
        "batches",
        "error",
        "full",
        "position",
        "size",
        "source",
        "start",
        "view",
        "wanted",
    )

    def __init__(self, wanted: Wanted, source: PartitionSource | None, error: int = 0) -> None:
        self.wanted = wanted
        self.source = source
        self.error = error
        self.position = self.start = wanted.offset
        self.view = ""
        self.batches: list[Buffer] = []
        self.aborted: set[tuple[int, int]] = set()
        self.size = 0
        self.full = False


class Allowance:
    """The bytes that all waiting polls together may hold. Past it they answer early."""

    def __init__(self, spare_bytes: int) -> None:
        self.spare_bytes = spare_bytes


class Poll:
    def __init__(
        self, query: FetchQuery, slots: Sequence[Slot], max_bytes: int, hide_control: bool
    ) -> None:
        """`hide_control` keeps transaction markers and aborted records out of sparse sources."""
        self.size = 0
        self._query = query
        self._slots = slots
        self._max_bytes = max_bytes
        self._hide_control = hide_control
        self._due = {slot: None for slot in slots if not slot.error}
        # Kafka answers at once if a partition has failed, or none is asked for.
        self._urgent = len(self._due) < len(slots) or not slots or query.max_wait_ms <= 0
        self._reading: asyncio.Future[Chunk] | None = None
        self._unread = len(self._due)
        self._on_done: Callable[[BaseException | None], None] | None = None
        self._undo: list[Callable[[], object]] = []
        self._scheduled = False
        self._held_bytes = self._unread_bytes = 0

    def gather(self) -> bool:
        """Reads what there is without waiting. Returns whether the reply is ready."""
        due = self._due
        reads = len(due) + READS_PER_TURN
        while due and reads and not self._reading:
            reads -= 1
            del due[slot := next(iter(due))]
            self._read(slot)
        return not self._reading and self._satisfied()

    def wait(self, allowance: Allowance, on_done: Callable[[BaseException | None], None]) -> None:
        """Goes on gathering, and calls back once: with `None`, or with a fault of a source."""
        self._loop = loop = asyncio.get_running_loop()
        self._allowance, self._on_done = allowance, on_done
        self._read_until = loop.time() + MIN_READING_SECONDS
        wait_seconds = min(max(self._query.max_wait_ms, 0) / 1000, MAX_WAIT_SECONDS)
        self._undo.append(loop.call_later(wait_seconds, self._expire).cancel)
        for slot in self._slots:
            if slot.source is not None and not slot.error:
                self._undo.append(slot.source.watch(partial(self._wake, slot)))
        if self._due or self.size:
            self._schedule()

    def cancel(self) -> None:
        self._on_done = None
        while self._undo:
            self._undo.pop()()
        if self._reading:
            self._reading.cancel()
        self._hold(0)

    def _satisfied(self) -> bool:
        if self._unread > 0:
            return False
        if self.size and self.size >= min(self._query.min_bytes, self._max_bytes):
            return True
        return not self._due and (self._urgent or self._query.min_bytes <= 0)

    def _read(self, slot: Slot) -> None:
        assert slot.source is not None
        room = min(slot.wanted.max_bytes - slot.size, self._max_bytes - self.size)
        if room <= 0 and self.size:
            self._unread -= 1
            return
        try:
            chunk = slot.source.read(slot.position, max(room, 0), self._query.committed_only)
        except KafkaError as error:
            self._refuse(slot, error)
            return
        if isinstance(chunk, Chunk):
            self._take(slot, chunk, room)
        else:
            self._await(slot, chunk, room)

    def _take(self, slot: Slot, chunk: Chunk, room: int) -> None:
        source = slot.source
        assert source is not None
        self._unread -= 1
        batches, end_offset, aborted = chunk
        if not batches and end_offset <= slot.position:
            return
        if batches and self._hide_control and source.sparse:
            batches, aborted = visible(batches, aborted), ()
        size = sum(map(len, batches))
        if batches and slot.batches and next(spans(batches[0])).base_offset < slot.position:
            # A client skips the early records only of a reply's first batch. Two paths or two
            # scans may cut their batches at different offsets.
            slot.full = self._urgent = True
            return
        if aborted and slot.aborted and _relists(slot.aborted, aborted):
            slot.full = self._urgent = True
            return
        if size > room and self.size:
            # Only the first batch of a reply may exceed the limits. Waiting would add nothing.
            slot.full = self._urgent = True
            return
        if advanced := end_offset > slot.position:
            slot.position = end_offset
        slot.batches += batches
        if aborted:
            slot.aborted.update(aborted)
        slot.size += size
        self.size += size
        end = source.stable_offset if self._query.committed_only else source.end_offset
        if advanced and slot.position < end:
            # A second read would seldom fit a batch into the last part of the room.
            if size and 2 * size > room:
                slot.full = self._urgent = True
            else:
                self._due[slot] = None

    def _refuse(self, slot: Slot, error: KafkaError) -> None:
        self._unread -= 1
        slot.full = self._urgent = True
        if not slot.batches:  # Otherwise the next fetch meets the error.
            slot.error = error.code

    def _await(self, slot: Slot, work: Awaitable[Chunk], room: int) -> None:
        def arrived(future: "asyncio.Future[Chunk]") -> None:
            self._reading = None
            if future.cancelled():
                self._finish()
            elif isinstance(error := future.exception(), KafkaError):
                self._refuse(slot, error)
            elif error is not None:
                self._finish(error)
            elif self._on_done is not None:
                self._take(slot, future.result(), room)
            self._advance(after_read=True)

        self._reading = asyncio.ensure_future(work)
        self._reading.add_done_callback(arrived)

    def _wake(self, slot: Slot, size_bytes: int = ANY_SIZE) -> None:
        if not slot.full:
            self._due[slot] = None
            self._unread_bytes += size_bytes
            if self.size + self._unread_bytes >= min(self._query.min_bytes, self._max_bytes):
                self._unread_bytes = 0
                self._schedule()

    def _schedule(self) -> None:
        # Not at once: the producer's reply leaves first, and appends of one turn share a read.
        if not self._scheduled:
            self._scheduled = True
            self._loop.call_soon(self._advance)

    def _advance(self, after_read: bool = False) -> None:
        self._scheduled = False
        if self._on_done is None:
            return
        late = self._urgent and self._loop.time() >= self._read_until
        try:
            done = (after_read and (late or self._satisfied())) or self.gather()
        except Exception as error:
            self._finish(error)
            return
        self._hold(self.size)
        crowded = self.size and self._allowance.spare_bytes < 0
        if done or crowded or (late and not self._reading):
            self._finish()
        elif self._due and not self._reading:
            self._schedule()

    def _expire(self) -> None:
        self._urgent = True
        self._undo.append(self._loop.call_later(OVERRUN_SECONDS, self._finish).cancel)
        # A sparse source moves on without waking us when nothing matches.
        for slot in self._slots:
            if slot.source is not None and slot.source.sparse and not (slot.full or slot.error):
                self._due[slot] = None
        self._advance()

    def _hold(self, size: int) -> None:
        if size != self._held_bytes:
            self._allowance.spare_bytes -= size - self._held_bytes
            self._held_bytes = size

    def _finish(self, error: BaseException | None = None) -> None:
        if (on_done := self._on_done) is not None:
            self.cancel()
            on_done(error)


def _relists(listed: set[tuple[int, int]], more: Sequence[tuple[int, int]]) -> bool:
    """Whether a transaction may be listed twice, as two sources need not agree on its start.

    librdkafka would take the second entry for the producer's next transaction, and drop that.
    """
    producers = {producer for producer, _ in listed}
    return any(each[0] in producers and each not in listed for each in more)

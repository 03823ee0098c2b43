"""The checkers, which hold what an edge serves against the promise."""

import asyncio

from tests.oracle import Record
from tests.strategies import decode_batches, read_batches
from wiresift.broker.fetch.poll import Allowance, Poll, Slot
from wiresift.protocol.fetch import FetchQuery, Wanted


class BrokenPromiseError(AssertionError):
    pass


def _check(view, log, start, end, got, committed_only):
    promised = log.promised(view, start, end, committed_only)
    bound = log.stable_offset if committed_only else log.end_offset
    if got != promised or end > bound:
        raise BrokenPromiseError(
            f"{view.filter.text!r}, partition {log.index}, offsets {start}..{end} of {bound}:"
            f" got {[each.offset for each in got]}, promised {[each.offset for each in promised]}"
        )


class Auditor:
    """Reads each range as soon as an edge vouches for it, though no consumer may ever ask."""

    def __init__(self, view, subscription, logs):
        self._view, self._subscription, self._logs = view, subscription, logs
        self._positions = [log.end_offset for log in logs]

    def check(self):
        for log, start in zip(self._logs, self._positions, strict=True):
            live = self._subscription.live(log.index)
            while live and start < live.position:
                pieces, end = self._subscription.read(log.index, start, 2**62) or (None, start + 1)
                if pieces is not None:
                    got = decode_batches(b"".join(piece.batches for piece in pieces))
                    got = [record for record in got if record.offset >= start]
                    _check(self._view, log, start, end, got, committed_only=True)
                self._positions[log.index] = start = end


class Consumer:
    """Reads as a Kafka client does."""

    def __init__(self, world, view, host):
        self.view, self.host = view, host
        self.logs = world.logs[view.source]
        self._world = world
        self._rng = rng = world.fork()
        self.committed_only = rng.random() < 0.5
        self.positions = [rng.choice([0, log.stable_offset]) for log in self.logs]
        self.nap_s = 0.0
        self._max_bytes = rng.choice([1, 500, 1 << 20, 1 << 20])
        # One that waits longer than the run lasts shows any wake-up that is missed.
        self._max_wait_ms = rng.choice([500, 300_000])
        self._seeking = False
        self._task = self._answered = None

    @property
    def at_end(self):
        """Only a fetch's timeout carries a consumer across a last gap."""
        return not self._seeking and not any(
            log.promised(self.view, position, log.end_offset, self.committed_only)
            or (position < log.end_offset and self._max_wait_ms == 500)
            for log, position in zip(self.logs, self.positions, strict=True)
        )

    def connect(self):
        self._edge = self._world.edges[self.host]
        self._task = self._edge.spawn(self._run())

    def leave(self):
        self._task.cancel()

    def seek_back(self):
        self._seeking = True
        self._answer(None)

    def _answer(self, fault):
        if self._answered and not self._answered.done():
            self._answered.set_result(fault)

    async def _run(self):
        edge, rng = self._edge, self._rng
        edge.open(self.view)
        try:
            while True:
                if self._seeking:
                    self._seeking = False
                    self.positions = [rng.randint(0, position) for position in self.positions]
                slots = await self._fetch(edge)
                for slot in slots:
                    if not slot.error:
                        self._take(slot)
                pause_s = 0.1 if any(slot.error for slot in slots) else rng.expovariate(100)
                pause_s, self.nap_s = pause_s + self.nap_s, 0.0
                await asyncio.sleep(pause_s)
        finally:
            edge.close(self.view)

    async def _fetch(self, edge):
        wanted = [Wanted("", n, -1, at, self._max_bytes) for n, at in enumerate(self.positions)]
        self._rng.shuffle(wanted)
        query = FetchQuery(self._max_wait_ms, 1, 1 << 20, self.committed_only, 0, -1, wanted, [])
        slots = [Slot(each, edge.source(self.view, each.partition)) for each in wanted]
        poll = Poll(query, slots, query.max_bytes, hide_control=False)
        if not poll.gather():
            self._answered = asyncio.get_running_loop().create_future()
            poll.wait(Allowance(1 << 30), self._answer)
            try:
                if fault := await self._answered:
                    raise fault
            finally:
                poll.cancel()
        return slots

    def _take(self, slot):
        index, start = slot.wanted.partition, slot.wanted.offset
        got, end = self._decode(slot, start)
        # A reply with records need not carry a gap marker.
        if not slot.batches or self._rng.random() < 0.5:
            end = max(end, slot.position)
        _check(self.view, self.logs[index], start, end, got, self.committed_only)
        self.positions[index] = end
        if got:
            self._world.note_delivery(self.host, index, start, end, len(got))

    def _decode(self, slot, start):
        """The Java consumer's way with aborted transactions."""
        ahead, aborting = sorted(slot.aborted, key=lambda each: each[1]), set()
        got, end = [], start
        for batch in read_batches(b"".join(slot.batches)):
            end = max(end, batch.last_offset + 1)
            while ahead and ahead[0][1] <= batch.last_offset:
                aborting.add(ahead.pop(0)[0])
            if batch.is_control_batch:
                aborting.discard(batch.producer_id)
            elif not (batch.is_transactional and batch.producer_id in aborting):
                got += (
                    Record(each.offset, each.timestamp, each.key, each.value, tuple(each.headers))
                    for each in batch
                    if each.offset >= start
                )
        return got, end

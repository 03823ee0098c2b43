"""A log as a source for Fetch."""

from collections.abc import Awaitable, Callable
from functools import partial

from wiresift.broker.fetch.read_ahead import ReadAhead
from wiresift.broker.fetch.readable import ReadableLog
from wiresift.broker.fetch.source import Chunk, Wake
from wiresift.broker.log import LEADER_EPOCH
from wiresift.protocol.fields import Buffer

# What one read copies from the page cache on the event loop.
MAX_INLINE_BYTES = 1024 * 1024


class LogSource:
    leader_epoch = LEADER_EPOCH
    sparse = False

    def __init__(self, log: ReadableLog, ahead: ReadAhead | None = None) -> None:
        self.log = log
        self._ahead = ahead

    @property
    def start_offset(self) -> int:
        return self.log.start_offset

    @property
    def end_offset(self) -> int:
        return self.log.end_offset

    @property
    def stable_offset(self) -> int:
        return self.log.stable_offset

    def watch(self, callback: Wake) -> Callable[[], None]:
        return self.log.watch(callback)

    def read(self, offset: int, max_bytes: int, committed_only: bool) -> Chunk | Awaitable[Chunk]:
        log = self.log
        if not log.is_warm(offset):
            return self._read_cold(offset, max_bytes, committed_only)
        data, end = log.read(offset, min(max_bytes, MAX_INLINE_BYTES), self.bound(committed_only))
        return self.chunk([data] if data else [], offset, end, committed_only)

    async def _read_cold(self, offset: int, max_bytes: int, committed_only: bool) -> Chunk:
        read = partial(self._ahead.read, self.log) if self._ahead else self.log.read_cold
        data, end = await read(offset, max_bytes, self.bound(committed_only))
        return self.chunk([data] if data else [], offset, end, committed_only)

    def bound(self, committed_only: bool) -> int:
        return self.log.stable_offset if committed_only else self.log.end_offset

    def chunk(self, batches: list[Buffer], start: int, end: int, committed_only: bool) -> Chunk:
        if committed_only and batches:
            return Chunk(batches, end, [each[:2] for each in self.log.aborted(start, end)])
        return Chunk(batches, end)

"""One partition of a view with windows: the rest of its filter, and then the running totals.

The totals are only a cache. Where they are missing they are counted again from the window's first
record, so every offset gives the same answer on any gateway, at any time.
"""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable
from typing import NamedTuple

from wiresift.broker.fetch.source import Chunk, PartitionSource, Wake
from wiresift.broker.topics.model import ViewDefinition
from wiresift.filters.windows import Counting, Windows
from wiresift.native import MissingSchemaError
from wiresift.protocol.batches import part_from, visible
from wiresift.protocol.errors import ErrorCode, KafkaError

MAX_CURSORS = 8
MAX_RESULTS = 64
MAX_RESULT_BYTES = 1 << 20
_READ_BYTES = 512 << 10
_RETRY_SECONDS = 0.02
_STALL_SECONDS = 5.0


class _Result(NamedTuple):
    start: int
    end: int
    batches: bytes


class WindowedSource:
    """Only committed records count, and only they are delivered, at either isolation level."""

    sparse = True

    def __init__(
        self,
        matches: PartitionSource,
        definition: ViewDefinition,
        partition: int,
        offset_for_time: Callable[[int], Awaitable[int]],
    ) -> None:
        """`offset_for_time` searches the source, and for a time up to 0 gives its start."""
        self.matches = matches
        self.leader_epoch = matches.leader_epoch
        self._definition = definition
        self._partition = partition
        self._offset_for_time = offset_for_time
        self._counting: Counting | None = None
        self._cursors: dict[int, Windows] = {}
        self._results: deque[_Result] = deque()
        self._result_bytes = 0
        self._flights: dict[int, asyncio.Task[_Result]] = {}

    @property
    def start_offset(self) -> int:
        return self.matches.start_offset

    @property
    def stable_offset(self) -> int:
        return self.matches.stable_offset

    @property
    def end_offset(self) -> int:
        return self.matches.end_offset

    def watch(self, callback: Wake) -> Callable[[], None]:
        return self.matches.watch(callback)

    def read(self, offset: int, max_bytes: int, committed_only: bool) -> Chunk | Awaitable[Chunk]:
        if offset >= self.start_offset:
            for result in reversed(self._results):
                if result.start <= offset < result.end:
                    return _chunk(result, offset, max_bytes)
        if (flight := self._flights.get(offset)) is None:
            found = self.matches.read(offset, _READ_BYTES, True)
            if isinstance(found, Chunk) and found.end_offset <= offset:
                return found
            # It outlives its fetch, so that a long replay is not begun again and again.
            flight = self._flights[offset] = asyncio.create_task(self._count(offset, found))
            flight.add_done_callback(lambda task: self._landed(offset, task))
        return self._awaited(flight, offset, max_bytes)

    async def _awaited(self, flight: "asyncio.Task[_Result]", offset: int, max_bytes: int) -> Chunk:
        return _chunk(await asyncio.shield(flight), offset, max_bytes)

    def _landed(self, offset: int, flight: "asyncio.Task[_Result]") -> None:
        del self._flights[offset]
        if not flight.cancelled():
            flight.exception()  # Its consumer may have left.

    async def _count(self, offset: int, found: Chunk | Awaitable[Chunk]) -> _Result:
        data, end = _committed(found if isinstance(found, Chunk) else await found)
        if end <= offset:
            return _Result(offset, offset, b"")
        if self._counting is None:
            self._counting = await asyncio.to_thread(self._compile)
        cursor, parts = self._cursors.pop(offset, None) or self._counting.start(offset), []
        try:
            while True:
                passed, unknown = cursor.advance(data, self._partition, end, True)
                parts.append(passed)
                if unknown is None:
                    break
                cursor = await self._replay(self._counting, unknown, cursor.position)
        except MissingSchemaError:
            await asyncio.sleep(_RETRY_SECONDS)
            raise KafkaError(ErrorCode.NOT_LEADER_OR_FOLLOWER) from None
        self._keep(cursor, result := _Result(offset, end, b"".join(parts)))
        return result

    def _compile(self) -> Counting:
        windows = self._definition.compile().windows
        assert windows is not None
        return Counting(windows)

    async def _replay(self, counting: Counting, timestamp: int, until: int) -> Windows:
        """Totals at `until` that know the windows of this time."""
        first = await self._offset_for_time(counting.earliest(timestamp))
        cursor, stalled = counting.start(min(first, until), timestamp), 0.0
        while cursor.position < until:
            found = self.matches.read(cursor.position, _READ_BYTES, True)
            data, end = _committed(found if isinstance(found, Chunk) else await found)
            stalled = 0.0 if end > cursor.position else stalled + _RETRY_SECONDS
            if stalled > _STALL_SECONDS:
                raise KafkaError(ErrorCode.NOT_LEADER_OR_FOLLOWER)
            cursor.advance(data, self._partition, min(end, until), False)
            await asyncio.sleep(stalled and _RETRY_SECONDS)
        return cursor

    def _keep(self, cursor: Windows, result: _Result) -> None:
        self._cursors[result.end] = cursor
        if len(self._cursors) > MAX_CURSORS:
            del self._cursors[next(iter(self._cursors))]
        results = self._results
        if results and results[-1].end == result.start and not result.batches:
            results[-1] = results[-1]._replace(end=result.end)
            return
        results.append(result)
        self._result_bytes += len(result.batches)
        while len(results) > MAX_RESULTS or self._result_bytes > MAX_RESULT_BYTES:
            self._result_bytes -= len(results.popleft().batches)


def _committed(chunk: Chunk) -> tuple[bytes, int]:
    return b"".join(visible(chunk.batches, chunk.aborted)), chunk.end_offset


def _chunk(result: _Result, offset: int, max_bytes: int) -> Chunk:
    batches, cut = part_from(result.batches, offset, max_bytes)
    return Chunk([batches] if batches else [], result.end if cut is None else cut)

"""One partition of a view, as a source for Fetch."""

from collections.abc import Awaitable, Callable

from wiresift.broker.fetch.log_source import LogSource
from wiresift.broker.fetch.source import Chunk, Wake
from wiresift.broker.views.cache import Run
from wiresift.broker.views.filter_set import Member, View
from wiresift.broker.views.scanner import Scanner
from wiresift.protocol.errors import ErrorCode, KafkaError


class ViewSource(LogSource):
    """It has its log's offsets, and those of its records that match."""

    sparse = True

    def __init__(self, view: View, scanner: Scanner) -> None:
        super().__init__(scanner.log)
        self._view = view
        self._scanner = scanner
        self._closed = False
        self._watchers: dict[object, Wake] = {}

    def read(self, offset: int, max_bytes: int, committed_only: bool) -> Chunk | Awaitable[Chunk]:
        if offset >= self._checked_bound(offset, committed_only):
            return Chunk((), offset)
        member = self._scanner.filters.members.get(self._view)
        if member and (run := self._scanner.run_now(offset, member.generation)):
            return self._take(run, member, offset, max_bytes, committed_only)
        return self._read_later(offset, max_bytes, committed_only)

    def watch(self, callback: Wake) -> Callable[[], None]:
        member = self._scanner.filters.members.get(self._view)
        unwatch_scanner = self._scanner.watch(member.key if member else None, callback)
        self._watchers[unwatch_scanner] = callback

        def unwatch() -> None:
            self._watchers.pop(unwatch_scanner, None)
            unwatch_scanner()

        return unwatch

    def close(self) -> None:
        self._closed = True
        for callback in tuple(self._watchers.values()):
            callback()

    async def _read_later(self, offset: int, max_bytes: int, committed_only: bool) -> Chunk:
        member = await self._scanner.filters.compiled(self._view)
        # With the view gone, the tables may no longer have its filter.
        self._checked_bound(offset, committed_only)
        run = await self._scanner.run_later(offset, member)
        self._checked_bound(offset, committed_only)
        return self._take(run, member, offset, max_bytes, committed_only)

    def _take(
        self, run: Run, member: Member, offset: int, max_bytes: int, committed_only: bool
    ) -> Chunk:
        batches, end = run.read(member.key, offset, max_bytes, self.bound(committed_only))
        return self.chunk(batches, offset, end, committed_only)

    def _checked_bound(self, offset: int, committed_only: bool) -> int:
        log = self.log
        if self._closed or log.closed:
            raise KafkaError(ErrorCode.UNKNOWN_TOPIC_OR_PARTITION, "The view was deleted")
        if not log.start_offset <= offset <= log.written_offset:
            raise KafkaError(ErrorCode.OFFSET_OUT_OF_RANGE)
        return self.bound(committed_only)

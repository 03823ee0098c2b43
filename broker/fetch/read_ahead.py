"""Reads a lagging consumer's next reply from the disk while it is busy with this one."""

import asyncio
from contextlib import suppress
from typing import NamedTuple

from wiresift.broker.fetch.readable import ReadableLog
from wiresift.protocol.errors import KafkaError

MAX_READS = 8
MAX_READ_BYTES = 4 << 20
KEEP_SECONDS = 0.25

_Read = tuple[bytes, int]
_Key = tuple[ReadableLog, int, int]


class _Early(NamedTuple):
    task: asyncio.Task[_Read | None]
    expiry: asyncio.TimerHandle
    compaction_mark: object


class ReadAhead:
    def __init__(self) -> None:
        self._reads: dict[_Key, _Early] = {}

    async def read(self, log: ReadableLog, offset: int, max_bytes: int, end: int) -> _Read:
        """As `read_cold`."""
        found = None
        if early := self._reads.pop((log, offset, max_bytes), None):
            early.expiry.cancel()
            found = await early.task if early.compaction_mark is log.compaction_mark else None
        if not found or found[1] > end or offset < log.start_offset or log.closed:
            found = await log.read_cold(offset, max_bytes, end)
        data, following = found
        if max_bytes // 2 < len(data) <= max_bytes <= MAX_READ_BYTES and following < end:
            self._begin(log, following, max_bytes, end)
        return found

    def _begin(self, log: ReadableLog, offset: int, max_bytes: int, end: int) -> None:
        async def read() -> _Read | None:
            with suppress(KafkaError):  # The consumer's own read will meet it.
                return await log.read_cold(offset, max_bytes, end)
            return None

        def expire() -> None:
            self._reads.pop(key).task.cancel()

        key = log, offset, max_bytes
        if len(self._reads) < MAX_READS and key not in self._reads and not log.is_warm(offset):
            loop = asyncio.get_running_loop()
            expiry = loop.call_later(KEEP_SECONDS, expire)
            self._reads[key] = _Early(loop.create_task(read()), expiry, log.compaction_mark)

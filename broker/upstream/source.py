"""A mirrored partition, or a view of one, as a source for Fetch."""

import asyncio
from collections.abc import Awaitable, Callable

from wiresift.broker.fetch.source import Chunk, PartitionSource, Wake
from wiresift.broker.upstream.mirror import Mirror
from wiresift.broker.upstream.stretch import Stretch
from wiresift.protocol.errors import ErrorCode, KafkaError

# What a client hears in place of these is true whichever topic and epoch it asked for.
_STALE = (
    ErrorCode.UNKNOWN_TOPIC_ID,
    ErrorCode.INCONSISTENT_TOPIC_ID,
    ErrorCode.FENCED_LEADER_EPOCH,
    ErrorCode.UNKNOWN_LEADER_EPOCH,
)


class MirrorSource:
    def __init__(
        self,
        mirror: Mirror,
        read_with: Callable[[Stretch], PartitionSource],
        sparse: bool,
        *,
        patient: bool = True,
    ) -> None:
        """Unless `patient`, it asks the upstream for records that the tail is about to bring."""
        self.mirror = mirror
        self.sparse = sparse
        self.leader_epoch = mirror.leader.epoch
        self._read_with = read_with
        self._patient = patient
        self._on_tail = read_with(mirror.tail)

    @property
    def start_offset(self) -> int:
        return self.mirror.start_offset

    @property
    def stable_offset(self) -> int:
        return self.mirror.stable_offset

    @property
    def end_offset(self) -> int:
        return self.mirror.end_offset

    def watch(self, callback: Wake) -> Callable[[], None]:
        """Of new records, which come only while the mirror follows its tail."""
        return self._on_tail.watch(callback)

    def prepare(self, offset: int, committed_only: bool) -> None:
        """Begins what a read would wait for, so that a fetch's partitions share one request."""
        mirror = self.mirror
        if mirror.find(offset, committed_only) or self._waits(offset, committed_only):
            return
        if not mirror.coming(offset):
            mirror.pull(offset, committed_only)

    def read(self, offset: int, max_bytes: int, committed_only: bool) -> Chunk | Awaitable[Chunk]:
        mirror = self.mirror
        if mirror.closed:
            raise KafkaError(ErrorCode.NOT_LEADER_OR_FOLLOWER)
        if (stretch := mirror.find(offset, committed_only)) is not None:
            return self._read(stretch, offset, max_bytes, committed_only)
        if self._waits(offset, committed_only):
            mirror.used = True
            return Chunk((), offset)
        return self._pull(offset, max_bytes, committed_only)

    def _waits(self, offset: int, committed_only: bool) -> bool:
        """Whether the offset is known to exist, and the tail will say when it has a record."""
        mirror = self.mirror
        if not (mirror.following and self._patient):
            return False
        if not mirror.start_offset <= offset <= mirror.end_offset:
            return False
        undecided = committed_only and offset >= mirror.stable_offset
        return undecided or offset >= mirror.tail.end_offset

    def _read(
        self, stretch: Stretch, offset: int, max_bytes: int, committed_only: bool
    ) -> Chunk | Awaitable[Chunk]:
        source = self._on_tail if stretch is self.mirror.tail else self._read_with(stretch)
        chunk = source.read(offset, max_bytes, committed_only)
        if isinstance(chunk, Chunk):
            return chunk
        return self._scanned(chunk, stretch, offset, max_bytes, committed_only)

    async def _scanned(
        self,
        scan: Awaitable[Chunk],
        stretch: Stretch,
        offset: int,
        max_bytes: int,
        committed_only: bool,
    ) -> Chunk:
        try:
            chunk = await scan
        except KafkaError:
            if stretch.holds(offset):
                raise
        else:
            if stretch.holds(offset) and not self.mirror.closed:
                return chunk
        # The tail has dropped it meanwhile, and with it what was known of aborted transactions.
        return await _settled(self.read(offset, max_bytes, committed_only))

    async def _pull(self, offset: int, max_bytes: int, committed_only: bool) -> Chunk:
        if flight := self.mirror.coming(offset):
            await asyncio.shield(flight)
            if stretch := self.mirror.find(offset, committed_only):
                return await _settled(self._read(stretch, offset, max_bytes, committed_only))
        block = await asyncio.shield(self.mirror.pull(offset, committed_only))
        if isinstance(block, KafkaError) and block.code not in _STALE:
            raise KafkaError(block.code, block.message)
        if isinstance(block, KafkaError) or self.mirror.closed:
            raise KafkaError(ErrorCode.NOT_LEADER_OR_FOLLOWER)
        if block is not None:
            return await _settled(self._read(block, offset, max_bytes, committed_only))
        if stretch := self.mirror.find(offset, committed_only):
            return await _settled(self._read(stretch, offset, max_bytes, committed_only))
        return Chunk((), offset)


async def _settled(chunk: Chunk | Awaitable[Chunk]) -> Chunk:
    return chunk if isinstance(chunk, Chunk) else await chunk

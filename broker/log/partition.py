"""One partition's log: appends, reads and the offsets that bound them."""

import os
import time
from bisect import bisect_right
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple
from uuid import UUID

from wiresift.broker.log.aborted import Aborted
from wiresift.broker.log.admission import admit
from wiresift.broker.log.batches import (
    HEADER,
    LEADER_EPOCH,
    LOG_APPEND_TIME,
    Header,
    encode_marker,
    header_at,
)
from wiresift.broker.log.config import TopicConfig
from wiresift.broker.log.disk import Bytes, DamageError, Disk, refusal, sync_directory
from wiresift.broker.log.group_commit import GroupCommit
from wiresift.broker.log.recent import Recent
from wiresift.broker.log.recovery import Recovered
from wiresift.broker.log.segment import Segment
from wiresift.native.log import find_time
from wiresift.protocol.errors import ErrorCode, KafkaError
from wiresift.protocol.fields import Buffer

_SEARCH_BYTES = 128 * 1024
_base_offset = attrgetter("base_offset")


def now_ms() -> int:
    return time.time_ns() // 1_000_000


class Appended(NamedTuple):
    base_offset: int
    end_offset: int
    # -1 unless the topic uses LogAppendTime.
    log_append_time: int
    duplicate: bool = False


class PartitionLog:
    """Belongs to the event loop, except for the methods that say they are safe in any thread.

    Failures are KafkaErrors with the code that a client should get.
    """

    def __init__(
        self,
        disk: Disk,
        topic_id: UUID,
        directory: Path,
        config: TopicConfig,
        recovered: Recovered,
        start_offset: int,
        save_start: Callable[[int], None],
    ) -> None:
        self.topic_id = topic_id
        self.directory = directory
        self.config = config
        self.producers = recovered.producers
        # Replaced, never changed, so that a thread can keep using the one it took.
        self.segments = tuple(recovered.segments)
        self.closed = False
        self._disk = disk
        self._save_start = save_start
        self._failure: OSError | None = None
        self._watchers: dict[object, Callable[[], None]] = {}
        self._commit = GroupCommit(self._sync)
        self._unsynced_bytes = 0
        self._recent = Recent(0, 0)
        end = max(start_offset, self.segments[-1].end_offset if self.segments else 0)
        if self.segments and not self.segments[-1].generation and self.written_offset == end:
            self._recent = Recent(end, self.segments[-1].size)
        else:
            self._begin_segment(Segment(disk, directory, end, now_ms()))
        self.start_offset = max(start_offset, self.segments[0].base_offset)
        # The high watermark. Where appends need an fsync, it passes them only after that.
        self.end_offset = end
        if self._is_durable and recovered.segments:
            # A killed process may have left the newest batches only in the page cache.
            self._sync_blocking(self._behind())

    @property
    def _is_durable(self) -> bool:
        return self._disk.settings.fsync or self.config.flush_messages == 1

    @property
    def written_offset(self) -> int:
        return self.segments[-1].end_offset

    @property
    def stable_offset(self) -> int:
        """Every transaction before this offset has ended."""
        for first in self.producers.open.values():
            return max(min(first, self.end_offset), self.start_offset)
        return self.end_offset

    @property
    def size_bytes(self) -> int:
        return sum(segment.size for segment in self.segments)

    @property
    def needs_sync(self) -> bool:
        """Whether `synced` would wait."""
        return self.end_offset < self.segments[-1].end_offset

    @property
    def compaction_mark(self) -> object:
        return self.segments if self.config.compacts else None

    def watch(self, callback: Callable[[], None]) -> Callable[[], None]:
        """Call back whenever an offset moves or the log closes. Returns what stops that."""
        token = object()
        self._watchers[token] = callback

        def unwatch() -> None:
            self._watchers.pop(token, None)

        return unwatch

    def check(self, data: Bytes) -> Header:
        """Validate a produced batch ahead of `append`. Safe in any thread."""
        return admit(data, self.config, self._disk.settings.max_decompressed_bytes, now_ms())

    def append(self, data: Bytes, checked: Header | None = None) -> Appended:
        """Write one produced batch. It survives the process from the moment this returns."""
        now = now_ms()
        header = checked or admit(
            data, self.config, self._disk.settings.max_decompressed_bytes, now
        )
        stamped = header.attributes & LOG_APPEND_TIME
        count = header.record_count
        if header.producer_id >= 0 and (earlier := self.producers.check(header)):
            offset, timestamp = earlier
            return Appended(offset, offset + count, timestamp if stamped else -1, duplicate=True)
        try:
            offset = self._write(header, data, now, claim=True)
        except KafkaError:
            self.producers.failed(header, now)
            raise
        if header.producer_id >= 0:
            self.producers.wrote(header, offset, now)
        self._publish()
        return Appended(offset, offset + count, header.max_timestamp if stamped else -1)

    def append_marker(self, producer_id: int, epoch: int, commit: bool) -> None:
        """End a producer's transaction in this partition."""
        now = now_ms()
        data = encode_marker(producer_id, epoch, commit, now)
        header = header_at(data)
        self.producers.ended(header, self._write(header, data, now, claim=False), commit, now)
        self._publish()

    def _write(self, header: Header, data: Bytes, now: int, claim: bool) -> int:
        self._check_writable()
        segment, size, config = self.segments[-1], len(data), self.config
        offset = segment.end_offset
        head = HEADER.pack(offset, header.length, LEADER_EPOCH, *header[3:])
        try:
            if claim:
                self._disk.claim(size)
            if segment.size and (
                segment.size + size > config.segment_bytes
                or now - segment.created_ms > config.segment_ms
                or (config.compacts and now - segment.created_ms > config.max_compaction_lag_ms)
            ):
                segment = self.roll()
            if not segment.size:
                segment.created_ms = now
            file = segment.file() if segment.size else segment.create()
        except OSError as error:
            raise self._refuse(error) from error
        try:
            file.write(segment.size, (head, memoryview(data)[HEADER.size :]), size)
        except OSError as error:
            try:
                os.ftruncate(file.fd, segment.size)
            except OSError:
                self._failure = error
            raise self._refuse(error) from error
        segment.note(offset, offset + header.record_count, size, header.max_timestamp)
        segment.written_ms = now
        self._recent.add(segment.end_offset, segment.size)
        self._count_unsynced(size)
        return offset

    def _count_unsynced(self, size: int) -> None:
        self._unsynced_bytes += size
        self._disk.unsynced_bytes += size

    def _check_writable(self) -> None:
        if self.closed:
            raise _gone()
        if self._failure:
            raise refusal(self._failure)

    def _refuse(self, error: OSError) -> KafkaError:
        self._disk.report(f"Cannot write to {self._disk.directory}: {error.strerror}")
        return refusal(error)

    def _publish(self) -> None:
        disk = self._disk
        # When the disk falls behind, first push it, and then hold back the acknowledgements.
        backlog = disk.unsynced_bytes / disk.max_unsynced_bytes
        waits = self._is_durable or backlog > 1
        if waits or backlog > 0.5:
            self._commit.request()
        if not waits:
            self.end_offset = self.segments[-1].end_offset
            self._notify()

    def _notify(self) -> None:
        for callback in tuple(self._watchers.values()):
            callback()

    def roll(self) -> Segment:
        """Seal the active segment. The new file is made at once, since it holds the end offset."""
        segment = Segment(self._disk, self.directory, self.written_offset, now_ms())
        segment.create()
        self._begin_segment(segment)
        return segment

    def _begin_segment(self, segment: Segment) -> None:
        self.segments = (*self.segments, segment)
        self._recent = Recent(segment.base_offset, 0)

    async def synced(self) -> None:
        """Wait until the appends so far may be acknowledged."""
        if self.needs_sync:
            await self._commit.wait()

    async def flush(self) -> None:
        """Wait until the disk has the appends so far, in either durability mode."""
        await self._commit.wait()

    async def idle(self) -> None:
        await self._commit.idle()

    async def _sync(self) -> None:
        self._check_writable()
        end, size = self.written_offset, self._unsynced_bytes
        try:
            if behind := self._behind():
                await self._disk.run(self._sync_blocking, behind)
        except OSError as error:
            if self.closed:
                raise _gone() from None
            raise self._refuse(error) from error
        self._count_unsynced(-min(size, self._unsynced_bytes))
        if end > self.end_offset:
            self.end_offset = end
            self._notify()

    def _behind(self) -> list[tuple[Segment, int]]:
        return [(each, each.size) for each in self.segments if each.synced_size < each.size]

    def _sync_blocking(self, behind: list[tuple[Segment, int]]) -> None:
        for segment, size in behind:
            try:
                file = segment.file()
            except FileNotFoundError:
                if size and segment in self.segments:
                    raise
                continue  # It has no file yet, or retention came between.
            try:
                file.sync()
            except OSError as error:
                # After a failed fsync the kernel may have dropped the pages; a retry would lie.
                self._failure = error
                raise
            if segment.synced_size < 0:
                sync_directory(self.directory)
                if segment is self.segments[0]:
                    sync_directory(self.directory.parent)
                    sync_directory(self.directory.parent.parent)
            segment.synced_size = size

    def is_warm(self, offset: int) -> bool:
        """Whether `read` can serve this offset without waiting for the disk."""
        return self._recent.covers(offset) or not self.start_offset <= offset < self.end_offset

    def read(self, offset: int, max_bytes: int, end: int | None = None) -> tuple[bytes, int]:
        """Whole batches from the one that holds `offset`, and the offset that follows them.

        At least one batch is returned, however large, and none that begins at `end` or later.
        """
        if not self._recent.covers(offset):
            return self.read_blocking(offset, max_bytes, end)
        end = self._bound(offset, end)
        if offset >= end:
            return b"", offset
        position, size, next_offset = self._recent.locate(offset, max_bytes, end)
        segment = self.segments[-1]
        with self._reading():
            file = segment.file()
            data = os.pread(file.fd, size, position)
            if len(data) < size:
                raise DamageError(segment.path, position + len(data))
        return data, next_offset

    def read_blocking(
        self, offset: int, max_bytes: int, end: int | None = None
    ) -> tuple[bytes, int]:
        """As `read`, with CRCs checked. Safe in any thread."""
        data, offset = self.read_checked(offset, max_bytes, end)
        return bytes(data), offset

    def read_checked(
        self, offset: int, max_bytes: int, end: int | None = None
    ) -> tuple[Buffer, int]:
        """As `read_blocking`, but it may return a view of a larger buffer."""
        end = self._bound(offset, end)
        with self._reading():
            while offset < end:
                segments = self.segments
                if offset < segments[0].base_offset:
                    self._bound(offset, end)
                segment = segments[bisect_right(segments, offset, key=_base_offset) - 1]
                try:
                    data, offset = segment.read(offset, max(max_bytes, 0), end)
                except FileNotFoundError:
                    if segment in self.segments:
                        raise
                    continue  # Retention or compaction came between.
                if data:
                    return data, offset
        return b"", offset

    async def read_cold(
        self, offset: int, max_bytes: int, end: int | None = None
    ) -> tuple[bytes, int]:
        """As `read`, on one of the disk's threads."""
        return await self._disk.run(self.read_blocking, offset, max_bytes, end)

    def _bound(self, offset: int, end: int | None) -> int:
        if self.closed:
            raise _gone()
        if not self.start_offset <= offset <= self.written_offset:
            raise KafkaError(
                ErrorCode.OFFSET_OUT_OF_RANGE,
                f"Offset {offset} is outside {self.start_offset} to {self.end_offset}",
            )
        return self.end_offset if end is None else min(end, self.end_offset)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except DamageError as error:
            self._disk.report(f"{error}. Start once with log.salvage = true to go on without it.")
            raise KafkaError(
                ErrorCode.CORRUPT_MESSAGE, "The log is damaged here; see the broker's output"
            ) from None
        except OSError as error:
            if self.closed:
                raise _gone() from None
            self._disk.report(f"Cannot read {self.directory}: {error}")
            raise refusal(error) from error

    def aborted(self, start: int, end: int) -> list[Aborted]:
        """The aborted transactions that reach into start..end, by first offset."""
        return self.producers.aborted.overlapping(start, end)

    async def offset_for_time(self, timestamp: int) -> tuple[int, int] | None:
        """The offset and timestamp of the first record that is not before `timestamp`."""
        return await self._disk.run(self._search, timestamp)

    async def offset_of_max_timestamp(self) -> tuple[int, int] | None:
        live = (s.max_timestamp for s in self.segments if s.end_offset > self.start_offset)
        greatest = max(live, default=-1)
        return await self.offset_for_time(greatest) if greatest >= 0 else None

    def _search(self, timestamp: int) -> tuple[int, int] | None:
        for segment in self.segments:
            if segment.max_timestamp < timestamp:
                continue
            offset = segment.offset_before_time(timestamp)
            end = min(segment.end_offset, self.end_offset)
            while (offset := max(offset, self.start_offset)) < end:
                data, next_offset = self.read_blocking(offset, _SEARCH_BYTES, end)
                if found := find_time(data, offset, timestamp):
                    return found
                offset = next_offset
        return None

    def delete_before(self, offset: int) -> int:
        """Raise the start offset (-1: to the end) and return it. Upkeep frees the space."""
        self._check_writable()
        offset = self.end_offset if offset == -1 else offset
        if not 0 <= offset <= self.end_offset:
            raise KafkaError(
                ErrorCode.OFFSET_OUT_OF_RANGE,
                f"Offset {offset} is outside 0 to the high watermark, {self.end_offset}",
            )
        if offset > self.start_offset:
            self._save_start(offset)
            self.move_start(offset)
        return self.start_offset

    def move_start(self, offset: int) -> None:
        if offset > self.start_offset:
            self.start_offset = offset
            self._notify()

    def age(self, now: int) -> None:
        """Forget idle producers, and stop counting old batches as warm."""
        self._recent.age(now)
        self.producers.expire(now - self._disk.settings.producer_expiry_ms)

    def close(self) -> None:
        self.closed = True
        self._count_unsynced(-self._unsynced_bytes)
        self._notify()


def _gone() -> KafkaError:
    return KafkaError(ErrorCode.UNKNOWN_TOPIC_OR_PARTITION, "The partition was deleted")

"""One file of a partition's log: record batches exactly as they are served."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, Self

from wiresift.broker.log.batches import HEADER, header_at, headers
from wiresift.broker.log.disk import DamageError, Disk, File
from wiresift.broker.log.index import INTERVAL_BYTES, SparseIndex
from wiresift.native.log import select
from wiresift.protocol.fields import Buffer

_NAME = re.compile(r"(\d{20})(?:-(\d{20})-(\d+))?\.log")
_MAX_BOOKMARKS = 64


class Summary(NamedTuple):
    """What a checkpoint keeps of a segment, so that start-up need not read it."""

    size: int
    end_offset: int
    max_timestamp: int
    created_ms: int
    index_entries: int


class Segment:
    """Covers base_offset..end_offset. Only a compacted one, of generation 1 or more, has gaps.

    One thread writes; any may read.
    """

    def __init__(
        self,
        disk: Disk,
        directory: Path,
        base_offset: int,
        created_ms: int,
        end_offset: int | None = None,
        generation: int = 0,
    ) -> None:
        span = f"-{end_offset:020d}-{generation}" if generation else ""
        self.path = directory / f"{base_offset:020d}{span}.log"
        self.base_offset = base_offset
        self.end_offset = base_offset if end_offset is None else end_offset
        self.generation = generation
        self.created_ms = self.written_ms = created_ms
        self.size = 0
        self.max_timestamp = -1
        self.index = SparseIndex(self.path.with_suffix(".index"))
        # How much of it the disk is known to have; -1 until its directory entry is safe too.
        self.synced_size = -1
        self._disk = disk
        self._index_from = INTERVAL_BYTES
        # Where recent reads stopped, which is where the next ones usually begin.
        self._bookmarks: dict[int, int] = {}

    @classmethod
    def found_at(cls, disk: Disk, path: Path) -> Self | None:
        """The segment that a file's name describes, with nothing read yet."""
        if not (match := _NAME.fullmatch(path.name)):
            return None
        base, end, generation = match.groups()
        modified_ms = int(path.stat().st_mtime * 1000)
        return cls(
            disk, path.parent, int(base), modified_ms, int(end or base), int(generation or 0)
        )

    @property
    def gaps_until(self) -> int | None:
        return self.end_offset if self.generation else None

    def summary(self) -> Summary:
        return Summary(
            self.size, self.end_offset, self.max_timestamp, self.created_ms, len(self.index)
        )

    def restore(self, summary: Summary) -> None:
        """Take a checkpoint's word for the start of the file, unless its index was lost."""
        index = SparseIndex(self.index.path, summary.index_entries)
        self.created_ms = summary.created_ms
        if index.is_whole():
            self.size, self.end_offset, self.max_timestamp = summary[:3]
            self.index, self.synced_size, self._index_from = index, self.size, self.size

    def create(self) -> File:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        return self._disk.file(self.path, os.O_CREAT)

    def file(self) -> File:
        return self._disk.file(self.path)

    def note(self, base_offset: int, end_offset: int, size: int, max_timestamp: int) -> None:
        """Account for a batch that was written at the end."""
        if self.size >= self._index_from:
            self.index.add(base_offset, self.size, self.max_timestamp)
            self._index_from = self.size + INTERVAL_BYTES
        if max_timestamp > self.max_timestamp:
            self.max_timestamp = max_timestamp
        self.size += size
        if end_offset > self.end_offset:
            self.end_offset = end_offset

    def read(self, offset: int, max_bytes: int, end: int) -> tuple[Buffer, int]:
        """Whole batches, their CRCs checked, and the offset after them. This blocks."""
        end = min(end, self.end_offset)
        anchor, position, slack = offset, self._bookmarks.get(offset), 0
        if position is None:
            (anchor, position), slack = self._seek(self.index.before_offset, offset), INTERVAL_BYTES
        while position < self.size:
            data = self.chunk(position, max_bytes + slack, self.size)
            start, stop, next_offset = select(data, offset, end, max_bytes, self.gaps_until)
            if stop and not self.generation and header_at(data).base_offset != anchor:
                raise DamageError(self.path, position)
            if stop > start:
                if len(self._bookmarks) >= _MAX_BOOKMARKS:
                    self._bookmarks = {}
                self._bookmarks[next_offset] = position + stop
                return data if stop - start == len(data) else memoryview(data)[
                    start:stop
                ], next_offset
            if next_offset >= end and self.generation:
                break
            if not stop:
                raise DamageError(self.path, position)
            *_, (_, last) = headers(memoryview(data)[:stop])
            anchor, position = last.end_offset, position + stop
        return b"", end

    def chunk(self, position: int, size: int, limit: int) -> bytes:
        """About `size` bytes below `limit`, and more if the first batch is larger."""
        file = self.file()
        data = os.pread(file.fd, min(max(size, HEADER.size), limit - position), position)
        if len(data) >= HEADER.size:
            first = header_at(data)
            if first.magic == 2 and len(data) < first.size <= limit - position:
                return os.pread(file.fd, first.size, position)
        return data

    def offset_before_time(self, timestamp: int) -> int:
        """An offset before which every record is older than `timestamp`. This blocks."""
        return self._seek(self.index.before_time, timestamp)[0]

    def _seek(self, look_up: Callable[[int], tuple[int, int] | None], key: int) -> tuple[int, int]:
        """An offset and its position. The index only saves time, so its loss fails no read."""
        entry = None
        try:
            entry = look_up(key)
        except (DamageError, OSError) as error:
            if self.path.exists():
                self._disk.report(f"{error}. Delete that index and restart to rebuild it.")
        return entry or (self.base_offset, 0)

    def remove(self) -> None:
        self.path.unlink(missing_ok=True)
        self.index.path.unlink(missing_ok=True)
        self._disk.forget(self.path)

"""Stretches of an upstream partition in memory: its live tail, and blocks from further back."""

import threading
from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from itertools import takewhile
from operator import attrgetter
from typing import TYPE_CHECKING

from wiresift.broker.upstream.piece import Piece, Step
from wiresift.native.log import select
from wiresift.protocol.errors import ErrorCode, KafkaError
from wiresift.protocol.fields import Buffer

if TYPE_CHECKING:
    from wiresift.broker.views.scanner import Scanner

_NEVER = 2**63 - 1
# A block of a repair is small, and its reader is live. A larger one is scanned in a thread.
_WARM_BLOCK_BYTES = 64 * 1024
_end = attrgetter("end")


class Stretch:
    """A `ReadableLog` of the offsets that are held."""

    compaction_mark = None

    def __init__(self) -> None:
        self.start_offset = self.stable_offset = self.end_offset = -1
        self.closed = False
        self.scanner: Scanner | None = None
        """For the readers of views to share."""
        self._pieces: deque[Piece] = deque()
        self._lock = threading.Lock()
        self._aborted: deque[tuple[int, int, int]] = deque()
        self._watchers: dict[object, Callable[[], None]] = {}

    @property
    def written_offset(self) -> int:
        return self.end_offset

    @property
    def watched(self) -> bool:
        return bool(self._watchers)

    def holds(self, offset: int) -> bool:
        return self.start_offset <= offset < self.end_offset

    def is_warm(self, offset: int) -> bool:
        return True

    def read(self, offset: int, max_bytes: int, end: int) -> tuple[bytes, int]:
        with self._lock:
            if not self.start_offset <= offset <= self.end_offset:
                raise KafkaError(ErrorCode.OFFSET_OUT_OF_RANGE)
            pieces, parts = self._pieces, list[bytes]()
            newest = bool(pieces) and offset >= pieces[-1].start
            first = len(pieces) - 1 if newest else bisect_right(pieces, offset, key=_end)
            for index in range(first, len(pieces)):
                piece = pieces[index]
                if offset >= min(end, piece.end) or (index > first and piece.reaches_back):
                    break
                data, offset = piece.cut(offset, max_bytes, end, at_least=0 if parts else 1)
                if data:
                    parts.append(data)
                    max_bytes -= len(data)
                if offset < piece.end:
                    break
        return b"".join(parts), offset

    def read_checked(self, offset: int, max_bytes: int, end: int) -> tuple[Buffer, int]:
        data, end = self.read(offset, max_bytes, end)
        _, sound, after = select(data, offset, _NEVER, len(data), _NEVER)
        if data and not sound:
            raise KafkaError(ErrorCode.CORRUPT_MESSAGE, f"The batch at offset {offset} is damaged")
        return memoryview(data)[:sound], end if sound == len(data) else after

    async def read_cold(self, offset: int, max_bytes: int, end: int) -> tuple[bytes, int]:
        return self.read(offset, max_bytes, end)

    def aborted(self, start: int, end: int) -> Sequence[tuple[int, int, int]]:
        recent = takewhile(lambda each: each[2] >= start, reversed(self._aborted))
        return [each for each in recent if each[1] < end] if self._aborted else ()

    def watch(self, callback: Callable[[], None]) -> Callable[[], None]:
        self._watchers[token := object()] = callback

        def unwatch() -> None:
            self._watchers.pop(token, None)

        return unwatch

    def let_go(self) -> None:
        if self.scanner is not None:
            self.scanner.close()
            self.scanner = None

    def _wake(self) -> None:
        for callback in tuple(self._watchers.values()):
            callback()


class Block(Stretch):
    """One reply. If `aborted` is `None` it was not a committed read, and serves none."""

    def __init__(
        self, piece: Piece, steps: Iterable[Step], aborted: Iterable[tuple[int, int]] | None
    ) -> None:
        super().__init__()
        self._pieces.append(piece)
        self._warm = len(piece.data) <= _WARM_BLOCK_BYTES
        self.start_offset, self.end_offset = piece.start, piece.end
        self.stable_offset = piece.start if aborted is None else piece.end
        markers: dict[int, list[int]] = {}
        for step in steps:
            if step.commits is not None:
                markers.setdefault(step.producer, []).append(step.offset)
        ended = [
            (producer, first, next((n for n in markers.get(producer, ()) if n > first), _NEVER))
            for producer, first in aborted or ()
        ]
        self._aborted.extend(sorted(ended, key=lambda each: each[2]))

    def is_warm(self, offset: int) -> bool:
        return self._warm


class Tail(Stretch):
    """The newest records, open transactions too. It works out from the markers which aborted."""

    def __init__(self) -> None:
        super().__init__()
        self._open: dict[int, int] = {}
        """Each producer's first offset, in ascending order."""

    def restart(self, offset: int) -> None:
        with self._lock:
            self._pieces.clear()
            self.start_offset = self.stable_offset = self.end_offset = offset
        self._aborted.clear()
        self._open.clear()
        self._wake()

    def close(self) -> None:
        self.closed = True
        self.restart(self.end_offset)
        self.let_go()

    def extend(
        self, piece: Piece | None, steps: Iterable[Step], undecided_from: int | None
    ) -> None:
        """`undecided_from` is the upstream's stable offset, if it knows of an open transaction."""
        for producer, offset, commits in steps:
            if commits is None:
                self._open.setdefault(producer, offset)
                continue
            # Of one that began before the tail, only the marker may be here.
            first = self._open.pop(producer, offset)
            if not commits:
                self._aborted.append((producer, first, offset))
        if piece is not None:
            with self._lock:
                self._pieces.append(piece)
                self.end_offset = piece.end
        stable = next(iter(self._open.values()), self.end_offset)
        if undecided_from is not None:
            stable = min(stable, undecided_from)
        if piece is not None or stable > self.stable_offset:
            self.stable_offset = max(self.stable_offset, stable)
            self._wake()

    def drop_before(self, offset: int) -> None:
        with self._lock:
            self.start_offset = max(self.start_offset, min(offset, self.end_offset))
            while self._pieces and self._pieces[0].end <= offset:
                self._pieces.popleft()
        while self._aborted and self._aborted[0][2] < offset:
            self._aborted.popleft()

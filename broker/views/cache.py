"""What scans have found, kept so that all views and consumers of a partition share one scan."""

from bisect import bisect_right
from collections import OrderedDict
from collections.abc import Iterator
from operator import attrgetter, itemgetter

from wiresift.native.log import select
from wiresift.native.matching import Scan
from wiresift.protocol.fields import Buffer

# What Python spends on a run and on a piece, beyond the batches.
_RUN_BYTES = 600
_PIECE_BYTES = 250
_MAX_RUN_BYTES = 4 * 1024 * 1024

_Piece = tuple[int, int, bytes]
"""The first and the end offset of one scan, and one filter's batches from it."""

_end_of = itemgetter(1)
_start_of = attrgetter("start")


class Run:
    """Adjacent scans with one generation of filters. Where nothing matched it takes no memory."""

    __slots__ = ("_markers", "_pieces", "end", "generation", "size_bytes", "start")

    def __init__(self, start: int, generation: int) -> None:
        self.start = self.end = start
        self.generation = generation
        self.size_bytes = _RUN_BYTES
        self._pieces: dict[str, list[_Piece]] = {}
        self._markers: list[_Piece] = []

    def extend(self, scan: Scan, end: int) -> None:
        for key, data in scan.batches.items():
            self._pieces.setdefault(key, []).append((self.end, end, data))
            self.size_bytes += _PIECE_BYTES + len(data)
        if markers := scan.markers:
            self._markers.append((self.end, end, markers))
            self.size_bytes += _PIECE_BYTES + len(markers)
        self.end = end

    def read(self, key: str, offset: int, max_bytes: int, bound: int) -> tuple[list[Buffer], int]:
        """A filter's batches from `offset`, at least one, and the offset that they decide up to."""
        bound = min(bound, self.end)
        if not self._markers:
            # A live consumer lacks the last piece at most.
            own = self._pieces.get(key)
            if not own or own[-1][1] <= offset:
                return [], bound
            start, end, data = own[-1]
            is_only = len(own) == 1 or own[-2][1] <= offset
            if is_only and offset <= start and end <= bound and len(data) <= max_bytes:
                return [data], bound
        batches: list[Buffer] = []
        for start, end, data in self._from(key, offset):
            if start >= bound:
                break
            if offset <= start and end <= bound and len(data) <= max_bytes:
                batches.append(data)
                max_bytes -= len(data)
                continue
            first, stop, _ = select(data, offset, bound, max(max_bytes, 0), end)
            if batches and stop - first > max_bytes:
                return batches, start
            if first < stop:
                batches.append(memoryview(data)[first:stop])
                max_bytes -= stop - first
                if stop < len(data):
                    return batches, min(int.from_bytes(data[stop : stop + 8]), bound)
        return batches, bound

    def _from(self, key: str, offset: int) -> Iterator[_Piece]:
        """A filter's own pieces hold their scans' markers; other scans give the markers alone."""
        own, markers = self._pieces.get(key, []), self._markers
        at = bisect_right(markers, offset, key=_end_of)
        for index in range(bisect_right(own, offset, key=_end_of), len(own)):
            piece = own[index]
            while at < len(markers) and markers[at][0] <= piece[0]:
                if markers[at][0] < piece[0]:
                    yield markers[at]
                at += 1
            yield piece
        yield from (markers[index] for index in range(at, len(markers)))


class ScanCache:
    """Holds the runs of all partitions to one size. The least recently used goes first."""

    def __init__(self, max_bytes: int) -> None:
        self.max_bytes = max_bytes
        self.max_run_bytes = min(max_bytes // 16, _MAX_RUN_BYTES)
        self.size_bytes = 0
        self.owners: OrderedDict[Run, Runs] = OrderedDict()

    def shrink(self) -> None:
        while self.size_bytes > self.max_bytes:
            run, owner = next(iter(self.owners.items()))
            owner.drop(run.start, run.end)


class Runs:
    """One partition's runs, in order and without overlap."""

    def __init__(self, cache: ScanCache) -> None:
        self._cache = cache
        self._runs: list[Run] = []

    def find(self, offset: int, generation: int) -> Run | None:
        """The run that has decided `offset` for the filters of this generation."""
        if index := bisect_right(self._runs, offset, key=_start_of):
            run = self._runs[index - 1]
            if offset < run.end and run.generation >= generation:
                self._cache.owners.move_to_end(run)
                return run
        return None

    def next_start(self, offset: int, generation: int, default: int) -> int:
        """Where a scan from `offset` would meet a run that serves as well."""
        index = bisect_right(self._runs, offset, key=_start_of)
        if index < len(self._runs) and self._runs[index].generation >= generation:
            return min(self._runs[index].start, default)
        return default

    def add(self, start: int, end: int, generation: int, scan: Scan) -> Run:
        """The run returned holds the scan even if the cache has no room for it."""
        cache = self._cache
        index = self.drop(start, end)
        run = self._runs[index - 1] if index else None
        if (
            run is not None
            and (run.end, run.generation) == (start, generation)
            and run.size_bytes < cache.max_run_bytes
        ):
            cache.size_bytes -= run.size_bytes
            cache.owners.move_to_end(run)
        else:
            run = Run(start, generation)
            self._runs.insert(index, run)
            cache.owners[run] = self
        run.extend(scan, end)
        cache.size_bytes += run.size_bytes
        cache.shrink()
        return run

    def drop(self, start: int = 0, end: int = 2**63) -> int:
        """Forgets the runs that reach into start..end, and returns the place that they had."""
        runs = self._runs
        first = bisect_right(runs, start, key=_start_of)
        if first and runs[first - 1].end > start:
            first -= 1
        stop = bisect_right(runs, end - 1, lo=first, key=_start_of)
        for run in runs[first:stop]:
            self._cache.size_bytes -= run.size_bytes
            del self._cache.owners[run]
        del runs[first:stop]
        return first

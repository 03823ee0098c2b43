"""Scans one partition for all of its topic's views, and wakes the consumers that have a match.

New records are matched as they arrive, for as long as somebody waits: a few on the event loop,
more in the live lane. A consumer that is behind has its records scanned in the catch-up lane,
which has threads of its own and so never delays the live one.
"""

import asyncio
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from wiresift.broker.fetch.readable import ReadableLog
from wiresift.broker.fetch.source import Wake
from wiresift.broker.settings import Settings
from wiresift.broker.views.cache import Run, Runs, ScanCache
from wiresift.broker.views.filter_set import FilterSet, Member
from wiresift.filters.formats.registry import Writers
from wiresift.filters.matcher import Tables
from wiresift.native import BatchError, MissingSchemaError
from wiresift.native.matching import Scan
from wiresift.protocol.batches import CODEC_MASK, spans
from wiresift.protocol.errors import ErrorCode, KafkaError

KIB = 1024
# What a scan on the event loop may read, once unpacked: a millisecond's work or two.
INLINE_BYTES = 1024 * KIB
_INLINE_UNPACKED_BYTES = 64 * KIB
_INLINE_OUTPUT_BYTES = 512 * KIB
SCAN_BYTES = 4096 * KIB
_OUTPUT_BYTES = 8192 * KIB
# Past this many matches for each record, catching up for all views wastes more than it shares.
_MAX_SHARED_MATCHES = 8
_SCHEMA_SECONDS = 0.5


class Scanning(Collector):
    """What all scanners share."""

    def __init__(self, settings: Settings, schemas: Writers) -> None:
        self.schemas = schemas
        self.cache = ScanCache(settings.limits.view_cache_bytes)
        self.max_batch_bytes = settings.log.max_decompressed_bytes
        self.live = ThreadPoolExecutor(2, "wiresift-live")
        self.catch_up = ThreadPoolExecutor(2, "wiresift-catch-up")
        self.records = self.matches = self.unreadable = 0

    def count(self, scan: Scan) -> int:
        matches = sum(scan.counts.values())
        self.records += scan.records
        self.matches += matches
        self.unreadable += scan.unreadable
        return matches

    def collect(self) -> Iterator[Metric]:
        yield CounterMetricFamily(
            "wiresift_view_scanned_records", "Records matched against views.", self.records
        )
        yield CounterMetricFamily(
            "wiresift_view_matches", "Pairs of a scanned record and its filter.", self.matches
        )
        yield CounterMetricFamily(
            "wiresift_view_unreadable_values",
            "Scanned values that could not be read.",
            self.unreadable,
        )
        yield GaugeMetricFamily(
            "wiresift_view_cache_bytes", "Filtered batches in memory.", self.cache.size_bytes
        )


class Scanner:
    def __init__(
        self, log: ReadableLog, partition: int, filters: FilterSet, shared: Scanning
    ) -> None:
        self.log = log
        self.filters = filters
        self._partition = partition
        self._shared = shared
        self._runs = Runs(shared.cache)
        self._compaction_mark = log.compaction_mark
        self._live_lane, self._catch_up_lane = asyncio.Lock(), asyncio.Lock()
        self._scans: set[asyncio.Task[Run | None]] = set()
        self._closed = False
        self._crowded_generation = -1
        self._watchers: dict[str | None, dict[object, Wake]] = {}
        self._unwatch_log: Callable[[], None] | None = None
        # The watchers know of every match before this offset.
        self._tail = 0
        self._following = False
        self._follower: asyncio.Task[None] | None = None

    def run_now(self, offset: int, generation: int) -> Run | None:
        """A run that decides `offset`, if that takes no waiting."""
        log = self.log
        if log.compaction_mark is not self._compaction_mark:
            self._compaction_mark = log.compaction_mark
            self._runs.drop()  # Or a record could outlive its tombstone in the cache.
        if run := self._runs.find(offset, generation):
            return run
        if self._live_lane.locked() or not log.is_warm(offset):
            return None
        stop = self._runs.next_start(offset, generation, log.end_offset)
        data, end = log.read(offset, INLINE_BYTES, stop)
        packed = sum(span.attributes & CODEC_MASK > 0 for span in spans(data))
        if end < stop or len(data) + packed * _INLINE_UNPACKED_BYTES > INLINE_BYTES:
            return None
        try:
            scan = self.filters.tables.scan(
                data,
                self._partition,
                offset,
                stop,
                max_output_bytes=_INLINE_OUTPUT_BYTES,
                max_batch_bytes=_INLINE_UNPACKED_BYTES if packed else INLINE_BYTES,
            )
        except BatchError:
            return None
        self._shared.count(scan)
        return self._keep(offset, scan.end_offset, self.filters.generation, scan)

    async def run_later(self, offset: int, member: Member | None) -> Run:
        """As `run_now`, in a thread. Without a member, it is for whoever watches.

        It waits for as long as the schema registry has yet to give a record's schema.
        """
        while (run := await self._attempt(offset, member)) is None:
            pass
        return run

    async def _attempt(self, offset: int, member: Member | None) -> Run | None:
        live = member is None or (offset >= self._tail and self.log.is_warm(offset))
        lane = self._live_lane if live else self._catch_up_lane

        def ended(task: "asyncio.Task[Run | None]") -> None:
            lane.release()
            self._scans.discard(task)
            if not task.cancelled():
                task.exception()  # Its consumer may have left.

        await lane.acquire()
        self._scans.add(task := asyncio.create_task(self._run_in_lane(offset, member, live)))
        task.add_done_callback(ended)
        # A scan outlives its fetch, so that the next fetch finds it done however long it takes.
        return await asyncio.shield(task)

    async def _run_in_lane(self, offset: int, member: Member | None, live: bool) -> Run | None:
        log, shared = self.log, self._shared
        generation = member.generation if member else 0
        if run := self._runs.find(offset, generation):
            return run
        stop = self._runs.next_start(offset, generation, log.end_offset)
        generation, mark = self.filters.generation, log.compaction_mark
        alone = member if not live and self._crowded_generation == generation else None
        pool, what = shared.live if live else shared.catch_up, alone or self.filters.tables
        try:
            scan, end = await asyncio.get_running_loop().run_in_executor(
                pool, self._scan, what, offset, stop
            )
        except MissingSchemaError:
            await shared.schemas.learn(_SCHEMA_SECONDS)
            return None
        if shared.count(scan) > _MAX_SHARED_MATCHES * scan.records:
            self._crowded_generation = generation
        compacted = log.compaction_mark is not mark
        if alone or compacted or self._closed or log.closed:
            run = Run(offset, generation)
            run.extend(scan, end)
            if not alone:
                self._announce(scan, end)
            return run
        return self._keep(offset, end, generation, scan)

    def watch(self, key: str | None, callback: Wake) -> Callable[[], None]:
        """Calls back on a match of the filter with this key. `None` stands for any record."""
        if self._unwatch_log is None:
            self._unwatch_log = self.log.watch(self._log_changed)
            self._tail = self.log.end_offset
        token = object()
        callbacks = self._watchers.setdefault(key, {})
        callbacks[token] = callback

        def unwatch() -> None:
            if callbacks.pop(token, None) and not callbacks:
                del self._watchers[key]
            if not self._watchers and self._unwatch_log is not None:
                self._unwatch_log()
                self._unwatch_log = None

        return unwatch

    def close(self) -> None:
        self._closed = True
        self._runs.drop()
        if self._follower is not None:
            self._follower.cancel()

    def _scan(self, what: Tables | Member, offset: int, stop: int) -> tuple[Scan, int]:
        tables = what.tables_alone if isinstance(what, Member) else what
        data, end = self.log.read_checked(offset, SCAN_BYTES, stop)
        try:
            scan = tables.scan(
                data,
                self._partition,
                offset,
                stop,
                max_output_bytes=_OUTPUT_BYTES,
                max_batch_bytes=self._shared.max_batch_bytes,
                check_crcs=False,
            )
        except MissingSchemaError:
            raise
        except BatchError as error:
            raise KafkaError(ErrorCode.CORRUPT_MESSAGE, error.args[0]) from None
        # Compaction can leave a stretch with no batch at all.
        return scan, scan.end_offset if scan.end_offset > offset else min(end, stop)

    def _keep(self, start: int, end: int, generation: int, scan: Scan) -> Run:
        run = self._runs.add(start, end, generation, scan)
        self._announce(scan, end)
        return run

    def _announce(self, scan: Scan, end: int) -> None:
        if end <= self._tail or not self._watchers:
            return
        if scan.markers:  # It may make earlier matches visible to committed readers.
            self._wake(self._watchers)
            return
        for key, data in scan.batches.items():
            if callbacks := self._watchers.get(key):
                for callback in tuple(callbacks.values()):
                    callback(len(data))

    def _wake(self, keys: Iterable[str | None]) -> None:
        for key in [key for key in keys if key in self._watchers]:
            for callback in tuple(self._watchers[key].values()):
                callback()

    def _log_changed(self) -> None:
        if self.log.closed or None in self._watchers:
            self._wake(self._watchers if self.log.closed else [None])
        if not self._following and not self.log.closed:
            self._following = True
            asyncio.get_running_loop().call_soon(self._follow)

    def _follow(self) -> None:
        self._tail = max(self._tail, self.log.start_offset)
        try:
            if self._is_behind() and (run := self.run_now(self._tail, 0)):
                self._tail = run.end
        except KafkaError:
            self._give_up()
        if self._is_behind():
            self._follower = asyncio.create_task(self._follow_in_thread())
        else:
            self._following = False

    async def _follow_in_thread(self) -> None:
        try:
            while self._is_behind():
                if run := await self._attempt(self._tail, None):
                    self._tail = max(self._tail, run.end)
        except KafkaError:
            self._give_up()
        finally:
            self._following, self._follower = False, None

    def _is_behind(self) -> bool:
        return bool(self._watchers) and self._tail < self.log.end_offset

    def _give_up(self) -> None:
        """Each consumer meets the fault in a read of its own."""
        self._tail = self.log.end_offset
        self._wake(self._watchers)

"""Applies a filter's windows to its matches. Totals that are missing are counted again."""

from wiresift.clients.cluster import EARLIEST, Cluster, Read, Topic, patiently
from wiresift.clients.reader import Matches, Sifter
from wiresift.filters.filter import Filter
from wiresift.filters.windows import Counting, Windows
from wiresift.native import MissingSchemaError
from wiresift.protocol.errors import ErrorCode, KafkaError


class Windowed:
    def __init__(self, cluster: Cluster, topic: Topic, windows: Filter, sifter: Sifter) -> None:
        self._cluster = cluster
        self._name = topic.name
        self._counting = Counting(windows)
        self._sifter = sifter
        self._cursors: dict[int, Windows] = {}

    async def passing(self, matches: Matches) -> bytes:
        index, parts = matches.partition, []
        cursor = self._cursors.get(index) or self._counting.start(matches.start)
        while True:
            passed, unknown = await self._advance(cursor, matches, deliver=True)
            parts.append(passed)
            if unknown is None:
                self._cursors[index] = cursor
                return b"".join(parts)
            cursor = await self._replay(index, unknown, cursor.position)

    async def _advance(
        self, cursor: Windows, matches: Matches, *, deliver: bool
    ) -> tuple[bytes, int | None]:
        while True:
            try:
                return cursor.advance(matches.batches, matches.partition, matches.end, deliver)
            except MissingSchemaError:
                await self._sifter.writers.learn(1)

    async def _replay(self, index: int, timestamp: int, until: int) -> Windows:
        """Totals at `until` that know the windows of this time."""

        async def attempt() -> Windows:
            topic = await self._cluster.topic(self._name)
            since = self._counting.earliest(timestamp)
            times = {index: since if since > 0 else EARLIEST}
            first = (await self._cluster.offsets(topic, times))[index]
            cursor = self._counting.start(first if 0 <= first < until else until, timestamp)
            while (start := cursor.position) < until:
                read = (await self._cluster.fetch(topic, {index: start}, 250))[index]
                if not isinstance(read, Read):
                    raise read
                if read.end <= start:
                    raise KafkaError(ErrorCode.OFFSET_NOT_AVAILABLE)
                matches = await self._sifter.sift(read, index, start)
                await self._advance(
                    cursor, matches._replace(end=min(read.end, until)), deliver=False
                )
            return cursor

        return await patiently(attempt, float("inf"))

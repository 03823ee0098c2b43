"""Reads a topic's matches: from the switch where that is proven whole, and otherwise by fetching.

Both ways give ranges of offsets with all of their matches, so whichever has the next one is taken.
"""

import asyncio
import logging
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from wiresift.clients.cluster import PASSING, RETRY_SECONDS, Cluster, Read, Topic
from wiresift.filters.filter import Filter
from wiresift.filters.formats.registry import Writers
from wiresift.filters.matcher import Matcher
from wiresift.native import MissingSchemaError
from wiresift.offload.fabric.live import Subscription
from wiresift.protocol.address import Address
from wiresift.protocol.errors import ErrorCode, KafkaError

log = logging.getLogger(__name__)

METADATA_SECONDS = 5.0
_STEP_BYTES = 1 << 20
_WAIT_MS = 250


class Matches(NamedTuple):
    partition: int
    start: int
    end: int
    batches: bytes
    """They may begin before `start`."""


class Sifter:
    def __init__(self, filter_: Filter, writers: Writers) -> None:
        self.writers = writers
        self._key = filter_.key
        self._tables = Matcher([filter_]).snapshot()

    async def sift(self, read: Read, partition: int, start: int) -> Matches:
        parts, at = [], start
        while at < read.end:
            try:
                scan = self._tables.scan(read.batches, partition, at)
            except MissingSchemaError:
                await self.writers.learn(1)
                continue
            if scan.end_offset <= at:
                break
            parts.append(scan.batches.get(self._key, b""))
            at = scan.end_offset
        return Matches(partition, start, read.end, b"".join(parts))


class Reader:
    """Raises `KafkaError` for what will not pass."""

    def __init__(
        self,
        cluster: Cluster,
        topic: Topic,
        sifter: Sifter,
        positions: Mapping[int, int],
        switch: Subscription | None,
    ) -> None:
        self.topic = topic
        self._cluster = cluster
        self._sifter = sifter
        self._positions = dict(positions)
        self._switch = switch
        self._loop = asyncio.get_running_loop()
        self._wake = asyncio.Event()
        self._fetches: dict[Address | None, asyncio.Task[list[Matches]]] = {}
        self._refresh_at = self._loop.time() + METADATA_SECONDS
        self._failing = False
        for index in positions:
            self._watch(index)

    async def close(self) -> None:
        for task in self._fetches.values():
            task.cancel()
        await asyncio.gather(*self._fetches.values(), return_exceptions=True)

    async def next(self) -> list[Matches]:
        """Each goes on where the last of its partition ended."""
        while True:
            self._wake.clear()
            found = [*self._fetched(), *self._switched()]
            self._start_fetches()
            if found:
                return found
            timer = self._loop.call_later(METADATA_SECONDS, self._wake.set)
            await self._wake.wait()
            timer.cancel()

    def _watch(self, index: int) -> None:
        if self._switch:
            self._switch.watchers[index][self] = self._wake.set

    def _switched(self) -> Iterator[Matches]:
        if self._switch is None:
            return
        for index, start in self._positions.items():
            epoch = self.topic.leaders[index].epoch
            if found := self._switch.read(index, start, _STEP_BYTES, epoch):
                pieces, self._positions[index] = found
                yield Matches(index, start, found[1], b"".join(each.batches for each in pieces))

    def _fetched(self) -> Iterator[Matches]:
        for leader in [leader for leader, task in self._fetches.items() if task.done()]:
            for each in self._fetches.pop(leader).result():
                if each.start <= (position := self._positions[each.partition]) < each.end:
                    self._positions[each.partition] = each.end
                    yield each._replace(start=position)

    def _is_on_switch(self, index: int) -> bool:
        """Whether the switch is about to say what is at the position, or has said it."""
        if not (switch := self._switch):
            return False
        epoch, position = self.topic.leaders[index].epoch, self._positions[index]
        live = switch.live(index, epoch)
        return bool(live and (live.position <= position or switch.read(index, position, 0, epoch)))

    def _start_fetches(self) -> None:
        behind = self.topic.by_leader(n for n in self._positions if not self._is_on_switch(n))
        if not behind and self._loop.time() >= self._refresh_at:
            behind = {None: []}
        for leader in behind.keys() - self._fetches.keys():
            offsets = {index: self._positions[index] for index in behind[leader]}
            task = self._fetches[leader] = asyncio.create_task(self._fetch(offsets))
            task.add_done_callback(lambda _: self._wake.set())

    async def _fetch(self, offsets: dict[int, int]) -> list[Matches]:
        try:
            if self._loop.time() >= self._refresh_at:
                await self._refresh()
                return []
            if len(self.topic.by_leader(offsets)) != 1:
                return []
            reads = await self._cluster.fetch(self.topic, offsets, _WAIT_MS)
        except KafkaError as error:
            await self._bear(error)
            return []
        found = [
            await self._sifter.sift(read, index, offsets[index])
            for index, read in reads.items()
            if isinstance(read, Read) and read.end > offsets[index]
        ]
        errors = {index: read for index, read in reads.items() if not isinstance(read, Read)}
        self._failing &= bool(errors)
        for index, refusal in errors.items():
            if refusal.code == ErrorCode.OFFSET_OUT_OF_RANGE:
                place = f"Partition {index} of {self.topic.name!r}"
                raise KafkaError(refusal.code, f"{place} has no offset {offsets[index]}")
        if errors:
            await self._bear(min(errors.values(), key=lambda error: error.code in PASSING))
        return found

    async def _bear(self, error: KafkaError) -> None:
        if error.code not in PASSING:
            raise error
        if not self._failing:
            log.warning("Trying again to read %r: %s", self.topic.name, error)
        self._failing, self._refresh_at = True, 0.0
        await asyncio.sleep(RETRY_SECONDS)

    async def _refresh(self) -> None:
        topic = await self._cluster.topic(self.topic.name)
        if topic.id != self.topic.id:
            message = f"{topic.name!r} was deleted and made again, so its offsets are new"
            raise KafkaError(ErrorCode.INVALID_TOPIC_EXCEPTION, message)
        self._refresh_at = self._loop.time() + METADATA_SECONDS
        if len(topic.leaders) >= len(self.topic.leaders):
            for index in range(len(self.topic.leaders), len(topic.leaders)):
                self._positions[index] = 0
                self._watch(index)
            self.topic = topic

"""A compacted topic of the gateways' own, followed as a table of keys and values."""

import asyncio
import logging
from collections.abc import Callable, Mapping
from uuid import UUID

from wiresift.broker.upstream.cluster import retriable
from wiresift.broker.upstream.offsets import EARLIEST, LATEST
from wiresift.broker.upstream.own_topic import OwnTopic
from wiresift.offload.control.records import MAX_BATCH_BYTES, batches, entries
from wiresift.protocol.errors import ErrorCode, KafkaError

log = logging.getLogger(__name__)

CONFIGS = {
    "cleanup.policy": "compact",
    "segment.ms": "3600000",
    "max.message.bytes": str(MAX_BATCH_BYTES),
}
_WAIT_MS = 5000
_RETRY_SECONDS = 0.25
_CATCH_UP_SECONDS = 5.0


class Table:
    def __init__(self, topic: OwnTopic, changed: Callable[[bytes, bytes | None], None]) -> None:
        """`changed` gets each key with its new value, or `None` once it is deleted."""
        self.problem: str | None = f"{topic.name} has not been read yet"
        self._topic = topic
        self._changed = changed
        self._keys: set[bytes] = set()
        self._topic_id: UUID | None = None
        self._offset = 0
        self._catching_up = asyncio.Lock()
        self._begun = self._done = 0

    async def write(self, records: Mapping[bytes, bytes | None]) -> None:
        """Returns once they have been read back. Raises `KafkaError`."""
        for batch in batches(records.items()):
            await self._topic.write(batch)
        await self.catch_up()

    async def catch_up(self) -> None:
        """Returns once it has all that was written before the call. Raises `KafkaError`."""
        begun = self._begun
        with retriable():
            async with asyncio.timeout(_CATCH_UP_SECONDS), self._catching_up:
                if self._done > begun:
                    return
                self._begun += 1
                # Unlike a fetch, this fails while a new leader's high watermark is still behind.
                end = await self._topic.offset(LATEST)
                await self._check_identity()
                while self._offset < end:
                    await self._read(0)
                self._done = self._begun

    async def run(self) -> None:
        while True:
            try:
                await self.catch_up()
                self.problem = None
                while True:
                    await self._read(_WAIT_MS)
            except KafkaError as error:
                if error.message != self.problem:
                    log.warning("Cannot read %s: %s", self._topic.name, error)
                self.problem = error.message
            await asyncio.sleep(_RETRY_SECONDS)

    async def _check_identity(self) -> UUID:
        state, _ = await self._topic.locate()
        if state.id != self._topic_id:
            self._topic_id = state.id
            self._start_over(0)
        return state.id

    def _start_over(self, offset: int) -> None:
        self._offset = offset
        while self._keys:
            self._changed(self._keys.pop(), None)

    async def _read(self, wait_ms: int) -> None:
        topic_id, offset = await self._check_identity(), self._offset
        try:
            data, end, _ = await self._topic.read(offset, wait_ms)
        except KafkaError as error:
            if error.code == ErrorCode.OFFSET_OUT_OF_RANGE:
                self._start_over(await self._topic.offset(EARLIEST))
            raise
        # The long poll and a catch-up may bring the same records.
        if topic_id != self._topic_id or not offset <= self._offset < end:
            return
        for _, _, key, value in entries(data, self._offset):
            if key is not None:
                (self._keys.discard if value is None else self._keys.add)(key)
                self._changed(key, value)
        self._offset = end

"""The origin's side of the control topics: it reads requests and writes certificates."""

import asyncio
import logging
from contextlib import suppress

from wiresift.broker.log.partition import now_ms
from wiresift.broker.topics.catalog import Catalog
from wiresift.offload.control.controller import Controller
from wiresift.offload.control.messages import (
    LEASE_S,
    PLACEMENTS_TOPIC,
    SUBSCRIPTIONS_TOPIC,
    Certificate,
    Request,
)
from wiresift.offload.control.records import MAX_BATCH_BYTES, pack, unpack
from wiresift.protocol.errors import KafkaError

log = logging.getLogger(__name__)

CONFIGS = {
    "cleanup.policy": "compact,delete",
    "retention.ms": "600000",
    "segment.ms": "300000",
    "max.message.bytes": str(MAX_BATCH_BYTES),
    # Leases run on the log's clock alone.
    "message.timestamp.type": "LogAppendTime",
}
_READ_BYTES = 256 << 10


class ControlTopics:
    def __init__(self, catalog: Catalog) -> None:
        (self._requests,) = catalog.ensure_internal(SUBSCRIPTIONS_TOPIC, CONFIGS).logs
        (self._certificates,) = catalog.ensure_internal(PLACEMENTS_TOPIC, CONFIGS).logs
        self._offset = self._requests.end_offset

    def announce(self, certificate: Certificate) -> None:
        try:
            for batch in pack([certificate]):
                self._certificates.append(batch)
        except KafkaError as error:
            log.warning("Edge %s is not told of its placements: %s", certificate.host, error)

    async def replay(self, controller: Controller) -> None:
        """Hears the leases that still run, so that a restart leaves the switch as it is."""
        with suppress(KafkaError):
            if found := await self._requests.offset_for_time(now_ms() - int(LEASE_S * 1000)):
                self._offset = found[0]
        await self._catch_up(controller)

    async def follow(self, controller: Controller) -> None:
        appended = asyncio.Event()
        unwatch = self._requests.watch(appended.set)
        try:
            while True:
                appended.clear()
                await self._catch_up(controller)
                await appended.wait()
        finally:
            unwatch()

    async def _catch_up(self, controller: Controller) -> None:
        while (offset := self._offset) < self._requests.end_offset:
            try:
                data, self._offset = await self._requests.read_cold(offset, _READ_BYTES)
            except KafkaError as error:
                log.warning("Subscriptions are missed until their edges renew them: %s", error)
                self._offset = self._requests.end_offset
                return
            for request, timestamp in await asyncio.to_thread(unpack, Request, data, offset):
                controller.hear(request, max(now_ms() - timestamp, 0) / 1000)

"""The controller's side of the control topics, where Kafka holds them."""

import asyncio
import logging
from contextlib import suppress

from wiresift.broker.log.partition import now_ms
from wiresift.broker.origin.control import CONFIGS
from wiresift.broker.upstream.cluster import Cluster
from wiresift.broker.upstream.offsets import LATEST
from wiresift.broker.upstream.own_topic import OwnTopic
from wiresift.offload.control.controller import Controller
from wiresift.offload.control.messages import (
    LEASE_S,
    PLACEMENTS_TOPIC,
    SUBSCRIPTIONS_TOPIC,
    Certificate,
    Request,
)
from wiresift.offload.control.records import pack, unpack
from wiresift.protocol.errors import ErrorCode, KafkaError

log = logging.getLogger(__name__)

_RETRY_SECONDS = 0.5
_WAIT_MS = 5000


class RemoteControlTopics:
    def __init__(self, cluster: Cluster, replicas: int | None) -> None:
        self._requests = OwnTopic(cluster, SUBSCRIPTIONS_TOPIC, CONFIGS, replicas)
        self._certificates = OwnTopic(cluster, PLACEMENTS_TOPIC, CONFIGS, replicas)
        self._offset = 0
        # Only the latest for each host and topic, which bounds it.
        self._unsent: dict[bytes, Certificate] = {}
        self._announced = asyncio.Event()

    def announce(self, certificate: Certificate) -> None:
        self._unsent[certificate.record_key] = certificate
        self._announced.set()

    async def replay(self, controller: Controller) -> None:
        """Hears the leases that still run, so that a new controller leaves the switch as it is."""
        while True:
            try:
                await self._certificates.locate()
                end = await self._requests.offset(LATEST)
                first = await self._requests.offset(now_ms() - int(LEASE_S * 1000))
                self._offset = end if first < 0 else first
                while self._offset < end:
                    await self._hear(controller, live=False)
                return
            except KafkaError as error:
                log.info("The controller waits for its topics: %s", error)
                await asyncio.sleep(_RETRY_SECONDS)

    async def follow(self, controller: Controller) -> None:
        while True:
            try:
                await self._hear(controller, live=True)
            except KafkaError as error:
                await asyncio.sleep(_RETRY_SECONDS)
                if error.code == ErrorCode.OFFSET_OUT_OF_RANGE:
                    await self.replay(controller)

    async def deliver(self) -> None:
        while True:
            await self._announced.wait()
            self._announced.clear()
            sending, self._unsent = self._unsent, {}
            with suppress(KafkaError):
                for batch in pack(sending.values()):
                    await self._certificates.write(batch)
                continue
            self._unsent = sending | self._unsent
            self._announced.set()
            await asyncio.sleep(_RETRY_SECONDS)

    async def _hear(self, controller: Controller, *, live: bool) -> None:
        data, end, _ = await self._requests.read(self._offset, _WAIT_MS if live else 0)
        for request, timestamp in await asyncio.to_thread(unpack, Request, data, self._offset):
            # Kafka's clock may differ from ours, so it is trusted only where it must be.
            controller.hear(request, 0.0 if live else max(now_ms() - timestamp, 0) / 1000)
        self._offset = end

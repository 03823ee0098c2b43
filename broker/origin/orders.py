"""The channels topic at work: the controller writes it, and every origin's sender obeys it."""

import asyncio
import logging
from collections.abc import Mapping
from contextlib import suppress
from uuid import UUID

from wiresift.broker.upstream.own_topic import OwnTopic
from wiresift.broker.upstream.table import Table
from wiresift.offload.control import channels
from wiresift.offload.control.ports import Order
from wiresift.offload.fabric.sender import Sender
from wiresift.protocol.errors import KafkaError

log = logging.getLogger(__name__)

_RETRY_SECONDS = 0.5
# For the other origins to read the change. The datagrams of one that is later show as loss.
_SPREAD_SECONDS = 0.2
_RETIRE_SECONDS = 2.0


class Orders:
    max_order_bytes = channels.MAX_ORDER_BYTES

    def __init__(self, topic: OwnTopic, fabric: str, sender: Sender) -> None:
        self.table = Table(topic, self._changed)
        self._fabric = fabric
        self._sender = sender
        self._values: dict[bytes, bytes] = {}
        self._wanted: dict[bytes, bytes] | None = None
        self._stirred, self._written = asyncio.Event(), asyncio.Event()
        self._news = asyncio.Event()

    async def assign(self, orders: Mapping[UUID, Order]) -> None:
        self._wanted = await asyncio.to_thread(channels.encode, self._fabric, orders)
        self._written.clear()
        self._stirred.set()

    async def retire(self) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._written.wait(), _RETIRE_SECONDS)
        await asyncio.sleep(_SPREAD_SECONDS)

    async def give(self) -> None:
        """Runs on the controller. It also undoes what a deposed one may still have written."""
        self._wanted = None
        while True:
            await self._stirred.wait()
            self._stirred.clear()
            if (wanted := self._wanted) is None:
                continue
            changes: dict[bytes, bytes | None] = dict.fromkeys(self._values.keys() - wanted.keys())
            changes.update(each for each in wanted.items() if self._values.get(each[0]) != each[1])
            if not changes:
                self._written.set()
                continue
            try:
                await self.table.write(changes)
            except KafkaError as error:
                log.info("The origins are not told what to publish: %s", error)
                await asyncio.sleep(_RETRY_SECONDS)
            self._stirred.set()

    def _changed(self, key: bytes, value: bytes | None) -> None:
        if not channels.concerns(self._fabric, key):
            return
        if value is None:
            self._values.pop(key, None)
        else:
            self._values[key] = value
        self._stirred.set()
        self._news.set()

    async def obey(self) -> None:
        read: dict[bytes, tuple[UUID, Order] | None] = {}
        while True:
            await self._news.wait()
            self._news.clear()
            read = {
                value: read[value]
                if value in read
                else await asyncio.to_thread(channels.decode, value)
                for value in list(self._values.values())
            }
            await self._sender.assign(dict(filter(None, read.values())))

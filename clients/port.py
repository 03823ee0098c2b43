"""A subscription's place on the switch: its datagrams, and its word with the controller."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import partial
from pathlib import Path
from uuid import UUID

import asyncio_dgram

from wiresift.clients.cluster import Cluster, Read
from wiresift.clients.options import SwitchPort
from wiresift.filters.filter import Filter
from wiresift.native.fabric import Receiver
from wiresift.offload.control.messages import PLACEMENTS_TOPIC, SUBSCRIPTIONS_TOPIC, Request
from wiresift.offload.fabric.control_topics import follow_certificates, send_requests
from wiresift.offload.fabric.live import Live, Subscription
from wiresift.offload.fabric.sockets import open_socket
from wiresift.offload.fabric.subscriber import Subscriber
from wiresift.offload.topology import Address, load_topology
from wiresift.protocol.datagram_key import datagram_key
from wiresift.protocol.errors import KafkaError

HELD_BYTES = 16 << 20
"""A reader that falls further behind the switch than this fetches the rest."""
_FAREWELL_SECONDS = 1.0


@asynccontextmanager
async def joined(
    port: SwitchPort, cluster: Cluster, topic: UUID, filter_: Filter
) -> AsyncIterator[Subscription | None]:
    """Raises `TopologyError`."""
    topology = load_topology(Path(port.topology))
    host = topology.host(port.name)
    receiver = Receiver(None if port.key is None else datagram_key(port.key))
    send = partial(send_requests, _ControlTopic(cluster, SUBSCRIPTIONS_TOPIC))
    subscriber = Subscriber(port.name, receiver, Live(HELD_BYTES), send)
    udp = open_socket(host.address, batched=False)
    stream = await asyncio_dgram.from_socket(udp)
    jobs = (
        _receive(stream, topology.switch(host.attach.switch).data, subscriber),
        follow_certificates(_ControlTopic(cluster, PLACEMENTS_TOPIC), port.name, subscriber),
        subscriber.run(),
    )
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        yield subscriber.subscribe(topic, filter_)
    finally:
        stream.close()
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
        with suppress(KafkaError, TimeoutError):  # The lease lapses anyway.
            async with asyncio.timeout(_FAREWELL_SECONDS):
                await send([Request.of(port.name, topic, filter_, wanted=False)])


async def _receive(
    stream: asyncio_dgram.aio.DatagramStream, switch: Address, subscriber: Subscriber
) -> None:
    while True:
        datagram, sender = await stream.recv()
        if sender == switch:
            subscriber.receiver.receive(datagram)
            subscriber.collect()


class _ControlTopic:
    def __init__(self, cluster: Cluster, name: str) -> None:
        self._cluster = cluster
        self._name = name

    async def write(self, batch: bytes) -> None:
        await self._cluster.produce(await self._cluster.topic(self._name), batch)

    async def offset(self, timestamp: int) -> int:
        topic = await self._cluster.topic(self._name)
        return (await self._cluster.offsets(topic, {0: timestamp}))[0]

    async def read(self, offset: int, wait_ms: int) -> Read:
        topic = await self._cluster.topic(self._name)
        if isinstance(found := (await self._cluster.fetch(topic, {0: offset}, wait_ms))[0], Read):
            return found
        raise found

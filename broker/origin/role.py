"""Starts and stops an origin."""

import asyncio
import secrets
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from functools import partial
from uuid import UUID

from wiresift.broker.background import background
from wiresift.broker.broker import open_broker
from wiresift.broker.gateway import Gateway
from wiresift.broker.log import PartitionLog
from wiresift.broker.origin.control import ControlTopics
from wiresift.broker.origin.metrics import OriginMetrics
from wiresift.broker.topics.model import Topic, View
from wiresift.filters.filter import Filter
from wiresift.native.fabric import Publisher
from wiresift.offload.control.controller import Controller
from wiresift.offload.control.explain import explain
from wiresift.offload.control.installer import Installer
from wiresift.offload.control.link import Connector
from wiresift.offload.control.wiring import wiring
from wiresift.offload.fabric.logs import whole
from wiresift.offload.fabric.sender import Pace, Sender
from wiresift.offload.fabric.sockets import open_socket
from wiresift.offload.program import shipped_program
from wiresift.offload.topology import load_topology
from wiresift.protocol.view_configs import PLACEMENT

_IP_AND_UDP_BYTES = 28


@asynccontextmanager
async def open_origin(gateway: Gateway) -> AsyncIterator[None]:
    settings = gateway.settings
    assert settings.topology is not None
    assert settings.name is not None
    name, topology, program = settings.name, load_topology(settings.topology), shipped_program()
    host = topology.host(name)
    switch = topology.switch(host.attach.switch)
    connect = Connector(switch, program)
    neighbours = topology.hosts_on(host.attach.switch)
    ports = {other: each.attach.port for other, each in neighbours.items() if other != name}
    # Never 0, which is what a switch's fresh registers hold.
    epoch = secrets.randbelow(2**32 - 1) + 1
    size, key = switch.mtu - _IP_AND_UDP_BYTES, settings.fabric.datagram_key
    publisher = Publisher(topology.stream_of(name), epoch, 0, size, key)

    with open_socket(host.address) as udp:
        async with open_broker(gateway) as broker:

            def logs(topic_id: UUID) -> Sequence[PartitionLog]:
                topic = broker.catalog.by_id(topic_id)
                return topic.logs if isinstance(topic, Topic) and not topic.internal else ()

            async def placement(view: View) -> str:
                filter_ = await asyncio.to_thread(Filter.parse, view.definition.effective_filter)
                return await explain(controller, view.source.id, filter_)

            transmit = partial(publisher.send, udp.fileno(), switch.data)
            pace = Pace(switch.packets_per_second, switch.burst_packets)
            sender = Sender(publisher, transmit, whole(logs), pace)
            topics = ControlTopics(broker.catalog)
            installer = Installer(wiring(topology, name), epoch, sender, topics.announce)
            controller = Controller(connect, installer, logs, ports, program.capacities(switch))
            broker.view_details[PLACEMENT] = placement
            gateway.registry.register(OriginMetrics(host.attach.switch, controller, sender))
            await topics.replay(controller)
            async with background(sender.run(), controller.run(), topics.follow(controller)):
                yield

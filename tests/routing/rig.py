"""The real controller and senders, with bare switches whose links lose nothing."""

import asyncio
import random
from collections import Counter, defaultdict
from contextlib import asynccontextmanager
from functools import partial

from tests.offload import rig
from tests.simulation.clock import VirtualLoop
from tests.simulation.log import Log
from wiresift.filters.filter import Filter
from wiresift.native.fabric import Publisher
from wiresift.offload.control import channels
from wiresift.offload.control.attendant import Attendant
from wiresift.offload.control.controller import Controller
from wiresift.offload.control.installer import Installer
from wiresift.offload.control.messages import Request
from wiresift.offload.control.ports import SwitchError
from wiresift.offload.control.wiring import Wiring
from wiresift.offload.fabric.logs import Followed
from wiresift.offload.fabric.sender import Pace, Sender
from wiresift.offload.topology import Port


def in_virtual_time(test):
    def run(*args):
        return VirtualLoop(random.Random(0)).run(test(*args))

    return run


class _Link:
    def __init__(self, net, name):
        self._net, self._name = net, name

    @property
    def _device(self):
        if self._name in self._net.dead:
            raise SwitchError("it is dead")
        return self._net.devices[self._name]

    async def read(self):
        return dict(self._device.contents)

    async def write(self, updates):
        await self._net.writable.wait()
        assert not any(self._device.write(updates))
        self._net.writes[self._name] += updates
        return []


class Net:
    """Origin number n publishes partition n. Orders reach them as they would through Kafka."""

    max_order_bytes = channels.MAX_ORDER_BYTES

    def __init__(self, shape, origins=("h0",), entries=4096, **routing):
        self.topology = shape.topology(**routing)
        self.wiring = Wiring(self.topology, origins[0])
        self.network, sizes = self.wiring.network, rig.sizes(entries)
        self.devices = {name: rig.BareDevice(sizes) for name in self.network.switches}
        self.dead, self.cut, self.writes = set(), set(), defaultdict(list)
        self.arrived, self.crossings = defaultdict(list), Counter()
        self.certificates = {}
        self.writable = asyncio.Event()
        self.writable.set()
        self._hosts_at = {port: name for name, port in self.network.hosts.items()}
        self.logs = [Log(n) for n in range(len(origins))]
        self.senders = [self._sender(name, n) for n, name in enumerate(origins)]
        attendants = {n: Attendant(n, partial(self._connect, n), sizes) for n in self.devices}
        installer = Installer(attendants, 9, self, self._certify)
        probe = partial(self._from_host, origins[0])
        self.controller = Controller(
            self.wiring, installer, lambda _: self.logs, lambda p: probe([p])
        )
        self.controller.admit(origins)
        for each in self.controller, *self.senders:
            asyncio.get_running_loop().create_task(each.run())

    def _sender(self, name, partition):
        publisher = Publisher(self.topology.stream_of(name), 7 + partition, 0, 1472, None)

        def transmit(count):
            self._from_host(name, publisher.take(count))
            return 0

        share = {partition: Followed(self.logs[partition])}
        return Sender(name, publisher, transmit, lambda _: share, Pace(10**6, 10**4))

    @asynccontextmanager
    async def _connect(self, name):
        yield _Link(self, name)

    async def assign(self, orders):
        read = dict(map(channels.decode, channels.encode("fabric", orders).values()))
        assert read == orders
        for sender in self.senders:
            await sender.assign(read)

    def _certify(self, certificate):
        self.certificates[certificate.host] = certificate

    async def retire(self):
        pass

    def _from_host(self, name, datagrams):
        self._enter(self.network.hosts[name], datagrams)

    def _enter(self, port, datagrams):
        if port.switch in self.dead or port in self.cut:
            return
        own_ip = self.topology.switches[port.switch].data.ip
        for out, copies in rig.switched(
            self.devices[port.switch], datagrams, port.number, own_ip
        ).items():
            leaving = Port(port.switch, out)
            # Records, and neither watermarks nor probes.
            self.crossings[leaving] += sum(each[112:113] == b"\1" for each in copies)
            if leaving in self.network.far:
                self._enter(self.network.far[leaving], copies)
            elif copies[0].startswith(b"WP"):
                self.controller.prober.hear(*copies)
            else:
                self.arrived[self._hosts_at[leaving]] += copies

    async def subscribe(self, wanted):
        """Takes pairs of a host and a filter's text."""
        for host, text in wanted:
            self.controller.hear(Request.of(host, rig.TOPIC, Filter.parse(text), wanted=True))
        await asyncio.sleep(0.5)

    async def publish(self, records, partition=0):
        """The records that each host got. Every host must be able to prove that none is missing."""
        self.arrived.clear()
        self.crossings.clear()
        await asyncio.sleep(0.11)
        start = (log := self.logs[partition]).end_offset
        log.append(records, "none", -1)
        await asyncio.sleep(0.11)
        got = {}
        for host, datagrams in self.arrived.items():
            ranges, found = rig.received(datagrams)
            assert len(set(datagrams)) == len(datagrams)
            assert ranges in ([(start, log.end_offset)], [])
            got[host] = [record.offset - start for record in found]
        self.crossings = +self.crossings
        return got

"""The product's own sender, controller, switch and edge, wired to the simulated world.

What stands in for the product here is only transport: sockets, gRPC and the Kafka connections.
"""

import asyncio
from collections import Counter
from contextlib import asynccontextmanager
from functools import partial
from types import SimpleNamespace
from uuid import UUID

from tests.offload import rig
from tests.simulation.checkers import Auditor
from tests.simulation.clock import Process, UnreachableError
from wiresift.broker.edge.source import EdgeSource
from wiresift.broker.fetch.log_source import LogSource
from wiresift.broker.upstream.fetching import LONG_POLL_MS
from wiresift.broker.upstream.mirrors import Mirrors
from wiresift.broker.upstream.source import MirrorSource
from wiresift.broker.upstream.topics import Leader
from wiresift.native.fabric import Publisher, Receiver
from wiresift.offload.control.attendant import Attendant
from wiresift.offload.control.controller import Controller
from wiresift.offload.control.installer import Installer
from wiresift.offload.control.messages import LEASE_S
from wiresift.offload.control.ports import Refusal, SwitchError
from wiresift.offload.control.wiring import Wiring
from wiresift.offload.fabric.live import Live
from wiresift.offload.fabric.logs import whole
from wiresift.offload.fabric.sender import Sender
from wiresift.offload.fabric.subscriber import Subscriber
from wiresift.offload.tables import Update
from wiresift.offload.topology import Port
from wiresift.protocol.errors import ErrorCode, KafkaError
from wiresift.protocol.fetch import Fetched

_RESOURCE_EXHAUSTED = 8
_FLAGS = {2: "Bloom tag", 4: "membership tag", 8: "split tree"}


class Switch(Process):
    def __init__(self, world, name):
        super().__init__()
        self.name, self.device = name, rig.BareDevice(world.real_sizes)
        self._world, self._rng = world, world.fork()
        self._session = None

    def receive(self, port, datagrams):
        for out, made in rig.switched(self.device, datagrams, port, "127.0.0.1").items():
            kept = [copy for copy in made if self._rng.random() >= self._world.queue_loss]
            self._world.seen["loss inside the switch"] += len(made) - len(kept)
            self._world.send(Port(self.name, out), kept)

    async def arbitrate(self):
        self._session = object()
        return self._session

    async def read(self, session):
        return dict(self.device.contents)

    async def write(self, session, updates):
        """One update at a time, in any order, while datagrams keep coming."""
        refusals = []
        self._world.provoke(self._rng)
        await asyncio.sleep(self._rng.expovariate(1 / self._world.write_s))
        for update in self._rng.sample(updates, len(updates)):
            if self._rng.random() < 3 / len(updates):
                await asyncio.sleep(self._rng.expovariate(4 / self._world.write_s))
            if session is not self._session:
                break
            if error := self.device.write([update])[0]:
                refusals.append(Refusal(update, error.code == _RESOURCE_EXHAUSTED, str(error)))
        return refusals

    def wipe(self, rng):
        keys = sorted(self.device.contents)
        if not keys or (roll := rng.random()) < 0.3:
            self.device = rig.BareDevice(self._world.real_sizes)
            return
        table = rng.choice(keys).table
        lost = [k for k in keys if (k.table == table if roll < 0.7 else rng.random() < 0.3)]
        self.device.write(Update("delete", key, ()) for key in lost)


class _Link:
    def __init__(self, switch, rng):
        self._switch, self._rng = switch, rng
        self.session = None

    async def call(self, function, *arguments):
        try:
            return await self._switch.call(self._rng, 5, function, *arguments)
        except UnreachableError as error:
            raise SwitchError(str(error)) from None

    async def read(self):
        return await self.call(self._switch.read, self.session)

    async def write(self, updates):
        return await self.call(self._switch.write, self.session, list(updates))


class Origin(Process):
    def __init__(self, world):
        super().__init__()
        self._world, self._rng = world, world.fork()
        self._certified = asyncio.Event()
        self._layouts = {}
        rng = self._rng
        epoch = rng.randrange(1, 2**32)
        self._unwrapped = rng.choice([2**32, rng.randrange(1, 200)])
        stream, size = world.topology.stream_of("origin"), rng.choice([548, 1472, 8972])
        self._publisher = Publisher(stream, epoch, 2**32 - self._unwrapped, size, world.key)

        def logs(topic):
            return world.logs.get(topic, ())

        self.sender = Sender("origin", self._publisher, self._transmit, whole(logs), world.pace)
        attendants = {
            name: Attendant(name, partial(self._connect, name, world.fork()), world.stated_sizes)
            for name in world.network.switches
        }
        installer = Installer(attendants, epoch, self.sender, self._announce)
        wiring = Wiring(world.topology, "origin")
        self.controller = Controller(wiring, installer, logs, lambda probe: self._send([probe]))
        for request, at in world.requests:
            if (age_s := self.loop.time() - at) < LEASE_S:
                self.controller.hear(request, age_s)
        self.spawn(self.sender.run())
        self.spawn(self.controller.run())

    def _transmit(self, count):
        datagrams = self._publisher.take(count)
        self._world.seen["counter wrap"] += 0 < self._unwrapped <= count
        self._unwrapped -= count
        for flags, stream in ((each[3], each[5]) for each in datagrams):
            self._world.seen.update(name for bit, name in _FLAGS.items() if flags & bit)
            self._world.seen["backup tree"] += stream & 1
        self._send(datagrams)
        return sum(map(len, datagrams))

    def _send(self, datagrams):
        if self.alive:
            self._world.send("origin", datagrams)

    def receive(self, probes):
        for probe in probes:
            self.controller.prober.hear(probe)

    @asynccontextmanager
    async def _connect(self, name, rng):
        link = _Link(switch := self._world.switches[name], rng)
        link.session = await link.call(switch.arbitrate)
        yield link

    def _announce(self, certificate):
        self._world.certificates.append(certificate)
        self._certified.set()
        goal = self.controller.goal
        for topic, delivery in goal.deliveries.items():
            before, self._layouts[topic] = self._layouts.get(topic), delivery.layout
            self._world.seen["layout changed"] += before not in (None, delivery.layout)
            self._world.seen["virtual link"] += bool(delivery.tagging and delivery.tagging.virtual)
        self._certified = asyncio.Event()

    async def hear(self, requests):
        for request in requests:
            self._world.requests.append((request, self.loop.time()))
            self.controller.hear(request)

    async def certificates_from(self, offset):
        """With `None`, only finds the end."""
        certificates = self._world.certificates
        if offset == len(certificates):
            await self._certified.wait()
        return [] if offset is None else certificates[offset:], len(certificates)

    async def fetch(self, wanted, committed_only, wait_ms):
        world, deadline = self._world, self.loop.time() + wait_ms / 1000
        views = [world.views[UUID(bytes=each.topic)] for each in wanted]
        places = [
            (view, world.logs[view.source][each.partition], each.offset)
            for view, each in zip(views, wanted, strict=True)
        ]
        while True:
            results = [self._read(*place, committed_only) for place in places]
            if any(found for _, found in results) or self.loop.time() >= deadline:
                return [result for result, _ in results]
            appended = self.loop.create_future()

            def wake(appended=appended):
                if not appended.done():
                    appended.set_result(None)

            undo = [log.watch(wake) for _, log, _ in places]
            undo.append(self.loop.call_at(deadline, wake).cancel)
            try:
                await appended
            finally:
                for each in undo:
                    each()

    def _read(self, view, log, offset, committed_only):
        assert offset <= log.end_offset, "the edge asks for an offset that does not exist"
        bound = log.stable_offset if committed_only else log.end_offset
        parts, marker, end = log.read_view(view, offset, self._world.reply_bytes, bound)
        aborted = [each[:2] for each in log.aborted(offset, end)] if committed_only else None
        ends = log.end_offset, log.stable_offset, log.start_offset
        return Fetched(view.id.bytes, log.index, 0, *ends, aborted, parts + marker), bool(parts)


class _Upstream:
    """The origin as an edge's mirrors see it: one broker that leads everything."""

    def __init__(self, fetch):
        self.watchers = []
        self._fetch = fetch

    def leader(self, topic_id, index):
        return Leader(1, 0)

    def hurry(self):
        pass

    async def fetch(self, node, wanted, committed_only, wait_ms):
        return await self._fetch(wanted, committed_only, wait_ms)

    def follow(self, node):
        poll = partial(self._fetch, committed_only=False, wait_ms=LONG_POLL_MS)
        return SimpleNamespace(fetch=poll, close=lambda: None)


class Edge(Process):
    def __init__(self, world, name):
        super().__init__()
        self._world, self.name = world, name
        self._lease_rng, self._certificate_rng = world.fork(), world.fork()
        self.live = Live(world.cache_bytes)
        self.subscriber = Subscriber(self.name, Receiver(world.key), self.live, self._send)
        upstream = _Upstream(self._fetch)
        self._mirrors, self.received = Mirrors(upstream, upstream, world.cache_bytes), Counter()
        self._open, self._auditors, self._readers = {}, {}, Counter()
        for job in self.subscriber.run(), self._follow_certificates(), self._mirrors.run():
            self.spawn(job)

    def receive(self, datagrams):
        for datagram in datagrams:
            self.subscriber.receiver.receive(datagram)
        self.subscriber.collect()
        assert self.live.held_bytes <= self._world.cache_bytes
        for auditor in self._auditors.values():
            auditor.check()

    def open(self, view):
        if not self._readers[view.id]:
            subscription = self.subscriber.subscribe(view.source, view.filter)
            self._open[view.id] = subscription, {}
            self._auditors[view.id] = Auditor(view, subscription, self._world.logs[view.source])
        self._readers[view.id] += 1

    def source(self, view, index):
        """All of the view's consumers here share it."""
        subscription, sources = self._open[view.id]
        if index in sources and sources[index].closed:
            sources.pop(index).close()
        if index not in sources:
            host = MirrorSource(self._mirrors.get(view.id, index), LogSource, sparse=True)
            sources[index] = EdgeSource(host, subscription, self.received)
        return sources[index]

    def close(self, view):
        self._readers[view.id] -= 1
        if not self._readers[view.id]:
            del self._auditors[view.id]
            subscription, sources = self._open.pop(view.id)
            for source in sources.values():
                source.close()
            self.subscriber.release(subscription)

    async def _ask(self, rng, timeout_s, method, *arguments):
        origin = self._world.origin
        try:
            return await origin.call(rng, timeout_s, partial(method, origin), *arguments)
        except UnreachableError as error:
            raise KafkaError(ErrorCode.NOT_LEADER_OR_FOLLOWER, str(error)) from None

    async def _send(self, requests):
        await self._ask(self._lease_rng, 10, Origin.hear, requests)

    async def _fetch(self, wanted, committed_only, wait_ms):
        rng = self._world.view_rngs[UUID(bytes=min(each.topic for each in wanted))]
        self._world.seen["upstream fetch"] += 1
        return await self._ask(rng, 10, Origin.fetch, wanted, committed_only, wait_ms)

    async def _follow_certificates(self):
        rng, offset = self._certificate_rng, None
        while True:
            try:
                found, end = await self._ask(rng, None, Origin.certificates_from, offset)
            except KafkaError:
                offset = None
                await asyncio.sleep(0.5)
                continue
            if offset is None:
                self.subscriber.renew()
            offset = end
            await asyncio.sleep(rng.expovariate(1 / self._world.certificate_s))
            for certificate in found:
                if certificate.host == self.name:
                    self.live.certify(certificate)

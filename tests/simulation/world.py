"""One seeded run: a fabric, its traffic and its faults, and then calm, in which it must recover."""

import asyncio
import random
from collections import Counter
from uuid import UUID

from tests.oracle import Record
from tests.simulation.checkers import BrokenPromiseError, Consumer
from tests.simulation.clock import VirtualLoop
from tests.simulation.faults import FAULTS
from tests.simulation.log import Log, View
from tests.simulation.machines import ORIGIN_PORT, Edge, Origin, Switch
from tests.simulation.network import Cable
from tests.simulation.workload import random_view_filter, record_pool
from wiresift.offload import tables
from wiresift.offload.control.messages import Interest
from wiresift.offload.fabric.sender import Pace
from wiresift.offload.topology import Topology

STORM_S = 3.0
RECOVERY_S = 30.0
MAX_RECORD_BYTES = 1 << 20


def _topology(edge_ports):
    ports = {"origin": ORIGIN_PORT} | {f"edge{port}": port for port in edge_ports}
    hosts = {
        name: {"attach": f"s1:{port}", "address": f"127.0.0.1:{7001 + port}"}
        for name, port in ports.items()
    }
    switch = {"p4runtime": "127.0.0.1:9559", "data": "127.0.0.1:7000"}
    return Topology.model_validate({"switches": {"s1": switch}, "hosts": hosts})


class World:
    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.seen = Counter()
        self.trace = []
        self.edge_ports = rng.sample([0, 2, 3, 31, 32, 63], rng.randint(1, 2))
        self.topology = _topology(self.edge_ports)
        self.key = rng.choice([None, rng.randbytes(32)])
        self.pace = rng.choice([Pace(500_000, 1024), Pace(500_000, 1024), Pace(500, 4)])
        self.cache_bytes = rng.choice([3000, 1 << 24, 1 << 24])
        self.reply_bytes = rng.choice([2000, 1 << 20])
        self.write_s = rng.choice([0.001, 0.02, 0.1])
        self.certificate_s = rng.choice([0.001, 0.001, 0.05])
        self.queue_loss = 0.0
        self.stated_sizes = dict.fromkeys((*tables.WIRING, *tables.MATCHING, tables.GROUPS), 4096)
        self.real_sizes = self.stated_sizes | dict.fromkeys(
            tables.MATCHING, rng.choice([4, 12, 40, 4096, 4096])
        )
        self.real_sizes[tables.GROUPS] = rng.choice([2, 4096, 4096])
        if rng.random() < 0.5:
            self.stated_sizes = self.real_sizes
        self.storming, self.transactions = True, rng.random() < 0.4
        self.few_fields = rng.random() < 0.5
        self.logs = {
            self._new_id(): [Log(n) for n in range(rng.randint(1, 2))]
            for _ in range(rng.choice([1, 1, 2]))
        }
        self.cables = {port: Cable(self.fork()) for port in (ORIGIN_PORT, *self.edge_ports)}
        self.views, self.view_rngs, self.consumers = {}, {}, []
        self.requests, self.certificates = [], []

    def fork(self):
        """Each actor draws on its own, so the order of events at one instant changes nothing."""
        return random.Random(self.rng.getrandbits(64))

    def _new_id(self):
        return UUID(int=self.rng.getrandbits(128))

    def note_delivery(self, *what):
        self.trace.append((round(self.loop.time(), 9), *what))

    def restart(self, process):
        self._tally(process)
        if process is self.switch:
            self.switch = Switch(self)
        elif process is self.origin:
            self.origin = Origin(self)
        else:
            (port,) = (port for port, edge in self.edges.items() if edge is process)
            self.edges[port] = Edge(self, port)
            for consumer in self.consumers:
                if consumer.port == port:
                    consumer.connect()

    def _tally(self, process):
        if isinstance(process, Edge):
            self.seen["records by switch"] += process.live.matched_records
            self.seen["records by host"] += process.received["host"]
            self.seen["records by repair"] += process.received["repair"]
        elif isinstance(process, Origin):
            self.seen["table-full refusal"] += process.controller.refusals.total()
            self.seen["left on a host"] += len(process.controller.plan.refused)
            self.seen["widened"] += sum(
                f.width > 0 for f in process.controller.plan.placed.values()
            )

    def add_consumer(self):
        rng = self.rng
        if not self.views or rng.random() < 0.8:
            filter_, tree = random_view_filter(rng, self.few_fields)
            view = View(self._new_id(), rng.choice(list(self.logs)), filter_, tree)
            self.views[view.id], self.view_rngs[view.id] = view, self.fork()
        else:
            view = rng.choice(list(self.views.values()))
        self.consumers.append(Consumer(self, view, rng.choice(self.edge_ports)))
        self.consumers[-1].connect()

    def produce(self, rng):
        log = rng.choice(rng.choice(list(self.logs.values())))
        producer = rng.randrange(2) if self.transactions and rng.random() < 0.3 else -1
        if producer in log.open and rng.random() < 0.6:
            log.decide(producer, commit=(commit := rng.random() < 0.5))
            self.seen["aborted transaction"] += not commit
            return
        records = rng.choices(record_pool(), k=rng.randint(1, 4))
        if (roll := rng.random()) < 0.05:
            records.append(Record(0, 0, None, b""))
            self.seen["empty record"] += 1
        elif roll < 0.1 and records[0].value:
            size = MAX_RECORD_BYTES if roll < 0.0504 else rng.randrange(400, 5000)
            records = [records[0]._replace(value=records[0].value.ljust(size))]
            self.seen["largest record"] += size == MAX_RECORD_BYTES
        log.append(records, rng.choice(["none", "none", "snappy"]), producer)

    def provoke(self, rng):
        """A switch's tables are most likely to go wrong while they change, so send something."""
        if self.storming:
            self.origin.later(0, self.produce, rng)

    async def _keep_producing(self):
        rng, until = self.fork(), self.loop.time() + STORM_S
        while self.loop.time() < until:
            await asyncio.sleep(rng.expovariate(12))
            self.provoke(rng)
        self.storming = False

    def start(self):
        self.loop = asyncio.get_running_loop()
        self.switch = Switch(self)
        self.origin = Origin(self)
        self.edges = {port: Edge(self, port) for port in self.edge_ports}

    async def run(self):
        rng = self.rng
        self.start()
        for _ in range(rng.randint(1, 3)):
            self.add_consumer()
        # Each run has a few kinds of fault, so that no kind hides what another would show.
        kinds = rng.sample(FAULTS, rng.randint(1, 5))
        async with asyncio.TaskGroup() as storm:
            storm.create_task(self._keep_producing())
            for _ in range(rng.randint(3, 8)):
                storm.create_task(self._strike(rng.choice(kinds), self.fork()))
            for _ in range(rng.randint(2, 6)):
                storm.create_task(self._change_subscriptions(self.fork()))
        await asyncio.sleep(0.001)
        for logs in self.logs.values():
            for log in logs:
                for producer in list(log.open):
                    log.decide(producer, commit=rng.random() < 0.5)
        await self.within_time("consumers reach the end", self.all_at_end)
        # What an edge still holds is read once more, whichever path served it the first time.
        for consumer in self.consumers:
            consumer.seek_back()
        await self.within_time("delivery returns to the switch", self.all_on_the_switch)
        await self.within_time("consumers reach the end again", self.all_at_end)
        for process in self.origin, *self.edges.values():
            self._tally(process)
        for port, cable in self.cables.items():
            side = "before" if port == ORIGIN_PORT else "after"
            self.seen.update({f"{k} {side} the switch": n for k, n in cable.faults.items()})

    async def _strike(self, fault, rng):
        await asyncio.sleep(rng.uniform(0, STORM_S - 0.5))
        await fault(self, rng)

    async def _change_subscriptions(self, rng):
        await asyncio.sleep(rng.uniform(0, STORM_S - 0.5))
        if len(self.consumers) > 1 and rng.random() < 0.35:
            self.consumers.pop(rng.randrange(len(self.consumers))).leave()
        else:
            self.add_consumer()

    def all_at_end(self):
        return all(consumer.at_end for consumer in self.consumers)

    def all_on_the_switch(self):
        controller = self.origin.controller
        if controller.problem or controller.installer.mirror != self.switch.device.contents:
            return False
        for edge in self.edges.values():
            for subscription in edge.live.subscriptions():
                interest = Interest(subscription.topic_id, subscription.filter.key)
                for log in () if interest in controller.plan.refused else self.logs[interest.topic]:
                    live = subscription.live(log.index)
                    if live is None or live.position != log.end_offset:
                        return False
        return True

    async def within_time(self, what, condition):
        deadline = self.loop.time() + RECOVERY_S
        while not condition():
            if self.loop.time() > deadline:
                raise BrokenPromiseError(f"not within {RECOVERY_S} s of calm: {what}")
            await asyncio.sleep(0.05)


def simulate(seed):
    """Returns the finished world, or raises what went wrong."""
    world = World(seed)
    try:
        VirtualLoop(world.fork()).run(world.run())
    except Exception as error:
        error.add_note(f"Replay it: python -m tests.simulation {seed} {seed + 1}")
        raise
    return world

"""One seeded run: a fabric, its traffic and its faults, and then calm, in which it must recover."""

import asyncio
import random
from collections import Counter
from functools import partial
from unittest.mock import patch
from uuid import UUID

from tests.oracle import Record
from tests.simulation.checkers import BrokenPromiseError, Consumer
from tests.simulation.clock import VirtualLoop
from tests.simulation.faults import FAULTS
from tests.simulation.log import Log, View
from tests.simulation.machines import Edge, Origin, Switch
from tests.simulation.network import Cable
from tests.simulation.workload import random_view_filter, record_pool
from wiresift.offload import tables
from wiresift.offload.control.messages import Interest
from wiresift.offload.fabric.live import Subscription
from wiresift.offload.fabric.sender import Pace
from wiresift.offload.routing.network import Network
from wiresift.offload.topology import Topology

STORM_S = 3.0
RECOVERY_S = 30.0
MAX_RECORD_BYTES = 1 << 20


def _topology(rng):
    """One switch, leaves under spines, or a ring."""
    hosts, links = {"origin": "s1:1"}, []
    routing = {
        "tags": rng.choice(["auto", "auto", "bloom", "membership", "off"]),
        "max_fill": rng.choice([0.5, 0.03]),
    }
    if (roll := rng.random()) < 0.5:
        places = [f"s1:{port}" for port in (0, 2, 3, 31, 32, 63)]
    elif roll < 0.75:
        places = ["s1:0", "s2:0", "s2:63", "s3:0"]
        links = [(f"s{a}:{b}", f"s{b}:{a}") for a in (1, 2, 3) for b in (4, 5)]
        routing |= {"policy": rng.choice(["memory", "traffic"]), "alpha": rng.choice([0, 10])}
    else:
        places = ["s1:0", "s2:0", "s3:0", "s3:63"]
        links = [(f"s{n}:8", f"s{n % 4 + 1}:9") for n in (1, 2, 3, 4)]
        routing["policy"] = rng.choice(["mst", "mst++"])
    hosts |= {f"edge{n}": at for n, at in enumerate(rng.sample(places, rng.randint(1, 4)))}
    names = sorted({"s1", *(end[:2] for link in links for end in link)})
    tiers = {name: {"tier": int(name > "s3")} if 0.5 <= roll < 0.75 else {} for name in names}
    return Topology.model_validate(
        {
            "switches": {
                name: {"p4runtime": "127.0.0.1:9559", "data": f"127.0.0.1:700{name[1]}"} | tier
                for name, tier in tiers.items()
            },
            "hosts": {
                name: {"attach": at, "address": f"127.0.0.1:{7100 + n}"}
                for n, (name, at) in enumerate(hosts.items())
            },
            "links": [{"ends": ends} for ends in links],
            "routing": routing,
        }
    )


class World:
    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.seen = Counter()
        self.trace = []
        self.topology = _topology(rng)
        self.network = Network.around(self.topology, "origin")
        self.edge_names = [name for name in self.network.hosts if name != "origin"]
        self._hosts_at = {port: name for name, port in self.network.hosts.items()}
        self.key = rng.choice([None, rng.randbytes(32)])
        self.pace = rng.choice([Pace(500_000, 1024), Pace(500_000, 1024), Pace(500, 4)])
        self.cache_bytes = rng.choice([3000, 1 << 24, 1 << 24])
        self.reply_bytes = rng.choice([2000, 1 << 20])
        self.write_s = rng.choice([0.001, 0.02, 0.1])
        self.certificate_s = rng.choice([0.001, 0.001, 0.05])
        self.queue_loss = 0.0
        self.stated_sizes = dict.fromkeys((*tables.WIRING, *tables.MATCHING, tables.GROUPS), 4096)
        self.real_sizes = self.stated_sizes | dict.fromkeys(
            tables.MATCHING, rng.choice([1, 2, 4, 12, 40, 4096, 4096])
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
        self.cables = {
            at: Cable(self.fork()) for at in ("origin", *self._hosts_at, *self.network.far)
        }
        self.views, self.view_rngs, self.consumers = {}, {}, []
        self.requests, self.certificates = [], []

    def fork(self):
        """Each actor draws on its own, so the order of events at one instant changes nothing."""
        return random.Random(self.rng.getrandbits(64))

    def _new_id(self):
        return UUID(int=self.rng.getrandbits(128))

    def note_delivery(self, *what):
        self.trace.append((round(self.loop.time(), 9), *what))

    def send(self, source, datagrams):
        """From a switch's port, or from the origin."""
        if source in self._hosts_at:
            host = self.edges.get(self._hosts_at[source], self.origin)
            self.cables[source].carry(datagrams, host, host.receive)
        else:
            name, port = self.network.far.get(source) or self.network.hosts[source]
            switch = self.switches[name]
            self.cables[source].carry(datagrams, switch, partial(switch.receive, port))

    def restart(self, process):
        self._tally(process)
        if isinstance(process, Switch):
            self.switches[process.name] = Switch(self, process.name)
        elif process is self.origin:
            self.origin = Origin(self)
        else:
            self.edges[process.name] = Edge(self, process.name)
            for consumer in self.consumers:
                if consumer.host == process.name:
                    consumer.connect()

    def _tally(self, process):
        if isinstance(process, Edge):
            self.seen["records by switch"] += process.live.matched_records
            self.seen["records by host"] += process.received["host"]
            self.seen["records by repair"] += process.received["repair"]
        elif isinstance(process, Origin):
            controller = process.controller
            plan, attendants = controller.goal.plan, controller.attendants.values()
            self.seen["table-full refusal"] += sum(each.refusals.total() for each in attendants)
            self.seen["left on a host"] += len(plan.refused)
            self.seen["widened"] += sum(form.width > 0 for form in plan.placed.values())

    def add_consumer(self):
        rng = self.rng
        if not self.views or rng.random() < 0.8:
            filter_, tree = random_view_filter(rng, self.few_fields)
            view = View(self._new_id(), rng.choice(list(self.logs)), filter_, tree)
            self.views[view.id], self.view_rngs[view.id] = view, self.fork()
        else:
            view = rng.choice(list(self.views.values()))
        self.consumers.append(Consumer(self, view, rng.choice(self.edge_names)))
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
        self.switches = {name: Switch(self, name) for name in self.network.switches}
        self.origin = Origin(self)
        self.edges = {name: Edge(self, name) for name in self.edge_names}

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
            side = "before" if port == "origin" else "after"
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
        if controller.problem or controller.prober.down:
            return False
        for name, attendant in controller.attendants.items():
            if not attendant.hold or attendant.hold.mirror != self.switches[name].device.contents:
                return False
        for name, edge in self.edges.items():
            for subscription in edge.live.subscriptions():
                interest = Interest(subscription.topic_id, subscription.filter.key)
                on_tcp = controller.goal.reason(interest, name) == "full"
                for log in () if on_tcp else self.logs[interest.topic]:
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
        # Sets of them would otherwise be walked in the order of their addresses.
        with patch.object(Subscription, "__hash__", lambda each: int(each.filter.key[:15], 16)):
            VirtualLoop(world.fork()).run(world.run())
    except Exception as error:
        error.add_note(f"Replay it: python -m tests.simulation {seed} {seed + 1}")
        raise
    return world

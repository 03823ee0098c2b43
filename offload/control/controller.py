"""Keeps a network of switches in step with the subscriptions, the traffic and its own faults."""

import asyncio
import logging
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from uuid import UUID

from prometheus_client import Histogram

from wiresift.offload.control.attendant import SetbackError, next_time
from wiresift.offload.control.goal import REASONS, Goal, GoalMaker
from wiresift.offload.control.installer import Installer
from wiresift.offload.control.messages import Request
from wiresift.offload.control.roster import Roster
from wiresift.offload.control.traffic import Meter, Survey
from wiresift.offload.control.wiring import MAX_ORIGINS, Wiring
from wiresift.offload.fabric.logs import Logs
from wiresift.offload.routing.network import Outage
from wiresift.offload.routing.probes import Prober

log = logging.getLogger(__name__)

MEASURE_S = 5.0
PROBE_S = 0.25
# BMv2 drops larger bursts.
_PROBES_AT_ONCE, _BETWEEN_PROBES_S = 8, 0.005
# Subscriptions come in bursts, which one plan can serve.
_GATHER_S = 0.02
# A first plan without the slower switches would only have to be undone.
_ROLL_CALL_S = 3.0
_SECONDS = (0.001, 0.01, 0.1, 0.5, 2, 10, 60)


class Controller:
    def __init__(
        self,
        wiring: Wiring,
        installer: Installer,
        logs: Logs,
        send_probe: Callable[[bytes], object],
        survey: Survey | None = None,
    ) -> None:
        self.installer = installer
        self.attendants = installer.attendants
        self.network = wiring.network
        self.roster = Roster(self.network.hosts.keys() - {wiring.host})
        self.meter = Meter(logs, survey)
        self.prober = Prober(self.network, wiring.host)
        self.goal = Goal()
        self.problem: str | None = "the controller is starting"
        """Why the whole fabric is out of use."""
        self.diverted = 0
        """Times that a topic was moved to a backup tree."""
        self.planning, self.writing = (
            Histogram(f"wiresift_controller_{name}_seconds", text, buckets=_SECONDS, registry=None)
            for name, text in (
                ("compile", "Compiling the subscriptions into a plan."),
                ("write", "Bringing the switches to it."),
            )
        )
        self._wiring = wiring
        self._logs = logs
        self._send_probe = send_probe
        self._origins: tuple[str, ...] = (wiring.host,)
        self._routing = wiring.routing(self._origins, Outage())
        self._maker = GoalMaker(wiring, installer.senders.max_order_bytes)
        self._stale = True
        self._asked = asyncio.Event()
        self._loop = asyncio.get_running_loop()

    def hear(self, request: Request, age_s: float = 0.0) -> None:
        self.roster.hear(request, self._loop.time() - age_s)
        self._asked.set()

    def admit(self, origins: Iterable[str]) -> None:
        """Lets those of the origins publish that are in this fabric."""
        self._origins = tuple(sorted(self.network.hosts.keys() & {self._wiring.host, *origins}))[
            :MAX_ORIGINS
        ]
        self._stir()

    def placements(self) -> Counter[tuple[str, str]]:
        """How many subscriptions there are for each place and reason."""
        counts = Counter(
            {(place, each): 0 for place, reasons in REASONS.items() for each in reasons}
        )
        for interest, hosts in self.roster.leases.items():
            for host in hosts:
                reason = "unreachable" if self.problem else self.goal.reason(interest, host)
                counts["switch" if reason in REASONS["switch"] else "host", reason] += 1
        return counts

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            for attendant in self.attendants.values():
                tasks.create_task(attendant.run(self._stir))
            if self.network.links:
                tasks.create_task(self._probe())
            until = self._loop.time() + _ROLL_CALL_S
            while self._loop.time() < until:
                self._asked.clear()
                if all(each.hold or each.problem for each in self.attendants.values()):
                    break
                await self._rest(until)
            await self._steer()

    def _stir(self) -> None:
        self._stale = True
        self._asked.set()

    async def _rest(self, until: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout_at(until):
                await self._asked.wait()

    async def _probe(self) -> None:
        while True:
            before = self.prober.down
            probes = self.prober.next_round([n for n, a in self.attendants.items() if not a.in_use])
            for a, b in (
                ends for ends in self.network.links if ends[0] in before ^ self.prober.down
            ):
                log.warning("The link from %s to %s is %s", a, b, "up" if a in before else "down")
                self._stir()
            for count, probe in enumerate(probes, 1):
                self._send_probe(probe)
                if not count % _PROBES_AT_ONCE:
                    await asyncio.sleep(_BETWEEN_PROBES_S)
            await asyncio.sleep(PROBE_S)

    async def _steer(self) -> None:
        measure_at = 0.0
        while True:
            self._asked.clear()
            now = self._loop.time()
            self.roster.expire(now)
            askers = self.roster.take_askers()
            if (due := now >= measure_at) or self.roster.changed or self._stale:
                self.roster.changed = False
                topics = dict.fromkeys(interest.topic for interest in self.roster.leases)
                await self._place(topics, remeasure=due)
                measure_at = next_time(now, MEASURE_S) if due else measure_at
            for host, topic in sorted(askers):
                self.installer.certify(host, topic)
            await self._rest(min(measure_at, self._loop.time() + 1))
            await asyncio.sleep(_GATHER_S)

    async def _place(self, topics: dict[UUID, None], *, remeasure: bool) -> None:
        measured = False
        while True:
            self._stale = False
            holds = {name: each.hold for name, each in self.attendants.items() if each.hold}
            homes = [self.network.hosts[origin].switch for origin in self._origins]
            if holds.keys().isdisjoint(homes):
                # What the switches hold stays true, and may well go on delivering.
                self.problem = self.attendants[homes[0]].problem or "it has not answered yet"
                return
            await self._reroute(Outage(frozenset(self.attendants.keys() - holds), self.prober.down))
            if not measured:
                await self.meter.measure(topics, self._loop.time(), only_new=not remeasure)
                measured = True
            existing = {topic for topic in topics if self._logs(topic)}
            leases = {
                interest: (self.roster.texts[interest], list(hosts))
                for interest, hosts in self.roster.leases.items()
                if interest.topic in existing
            }
            capacities = {name: dict(self.attendants[name].capacity) for name in holds}
            with self.planning.time():
                goal = await asyncio.to_thread(
                    self._maker.make, leases, self.meter.traffic, self._routing, capacities
                )
            with suppress(SetbackError), self.writing.time():
                await self.installer.install(goal, holds)
                self.goal, self.problem = goal, None
                return

    async def _reroute(self, outage: Outage) -> None:
        if (self._routing.origins, self._routing.outage) != (self._origins, outage):
            broken = self.network.broken(outage)
            self.diverted += await self.installer.divert(lambda t: broken.isdisjoint(t.leads_to))
            self._routing = await asyncio.to_thread(self._wiring.routing, self._origins, outage)

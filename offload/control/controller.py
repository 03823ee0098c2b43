"""Keeps one switch in step with the subscriptions, the traffic and the switch's own state."""

import asyncio
import logging
from collections import Counter, defaultdict
from collections.abc import Mapping
from contextlib import suppress
from uuid import UUID

from wiresift.filters.filter import Filter, readable
from wiresift.offload.control.installer import Installer, Member, TableFullError
from wiresift.offload.control.messages import Interest, Request
from wiresift.offload.control.planner import Demand, Plan, Planner
from wiresift.offload.control.ports import Connect, Link, SwitchError
from wiresift.offload.control.roster import Roster, Spelling
from wiresift.offload.control.traffic import Meter, Survey
from wiresift.offload.fabric.logs import Logs
from wiresift.offload.tables import Contents

log = logging.getLogger(__name__)

RETRY_S = 0.5
MEASURE_S = 5.0
AUDIT_S = 1.0
# Large tables are audited, and large plans revised, less often: this share of the time at most.
_BUSY_SHARE = 0.02
# Subscriptions come in bursts, which one plan can serve.
_GATHER_S = 0.02


class Controller:
    def __init__(
        self,
        connect: Connect,
        installer: Installer,
        logs: Logs,
        ports: Mapping[str, int],
        capacity: Mapping[str, int],
        survey: Survey | None = None,
    ) -> None:
        """`ports` has each host that may subscribe. Refusals may lower `capacity`."""
        self.installer = installer
        self.roster = Roster(ports)
        self.meter = Meter(logs, survey)
        self.plan = Plan()
        self.capacity = dict(capacity)
        self.problem: str | None = "the controller is starting"
        """Why the switch is out of use."""
        self.refusals = Counter[str]()
        self._connect = connect
        self._logs = logs
        self._stated_capacity = capacity
        self._planner = Planner()
        self._filters: dict[Spelling, Filter | None] = {}
        self._asked = asyncio.Event()
        self._loop = asyncio.get_running_loop()

    def hear(self, request: Request, age_s: float = 0.0) -> None:
        self.roster.hear(request, self._loop.time() - age_s)
        self._asked.set()

    def rewire(self, wiring: Contents) -> None:
        self.installer.wiring = wiring
        self.roster.changed = True
        self._asked.set()

    def placements(self) -> Counter[str]:
        """How many subscriptions are on the "switch" and on a "host"."""
        counts = Counter(switch=0, host=0)
        for interest, hosts in self.roster.leases.items():
            counts["switch" if interest in self.plan.placed else "host"] += len(hosts)
        return counts

    async def run(self) -> None:
        while True:
            try:
                async with self._connect() as link:
                    await self._keep(link)
            except SwitchError as error:
                if str(error) != self.problem:
                    log.warning("The switch is out of use: %s", error)
                self.problem, self.plan = str(error), Plan()
            self.roster.expire(self._loop.time())
            await asyncio.sleep(RETRY_S)

    async def _keep(self, link: Link) -> None:
        self.installer.begin(await link.read())
        self.capacity = dict(self._stated_capacity)
        measure_at, audit_at = 0.0, self._loop.time() + AUDIT_S
        while True:
            self._asked.clear()
            now = self._loop.time()
            self.roster.expire(now)
            askers = self.roster.take_askers()
            if (due := now >= measure_at) or self.roster.changed:
                await self._place(link, remeasure=due)
                measure_at = self._next_time(now, MEASURE_S) if due else measure_at
                self.problem = None
            for host, topic in sorted(askers):
                self.installer.certify(host, topic)
            if (now := self._loop.time()) >= audit_at:
                if await link.read() != self.installer.mirror:
                    raise SwitchError("its tables were changed by someone else")
                audit_at = self._next_time(now, AUDIT_S)
            with suppress(TimeoutError):
                async with asyncio.timeout_at(min(audit_at, measure_at)):
                    await self._asked.wait()
            await asyncio.sleep(_GATHER_S)

    def _next_time(self, began: float, least_s: float) -> float:
        now = self._loop.time()
        # One slow answer must not leave a dead switch unnoticed for long.
        return now + min(max(least_s, (now - began) / _BUSY_SHARE), 10 * least_s)

    async def _place(self, link: Link, *, remeasure: bool) -> None:
        self.roster.changed = False
        topics = dict.fromkeys(interest.topic for interest in self.roster.leases)
        await self.meter.measure(topics, self._loop.time(), only_new=not remeasure)
        existing = {topic for topic in topics if self._logs(topic)}
        hosts = {i: list(held) for i, held in self.roster.leases.items() if i.topic in existing}
        texts = {interest: self.roster.texts[interest] for interest in hosts}
        while True:
            plan = await asyncio.to_thread(self._make_plan, hosts, texts)
            members: dict[UUID, list[Member]] = defaultdict(list)
            for interest in plan.placed:
                members[interest.topic] += ((host, interest.key) for host in hosts[interest])
            try:
                await self.installer.install(link, plan.routes, members, self.capacity)
            except TableFullError as full:
                log.info("The switch refused an entry: %s", full)
                self.refusals[full.table] += 1
                self.capacity[full.table] = min(full.entries, self.capacity[full.table] - 1)
            else:
                self.plan = plan
                return

    def _make_plan(self, hosts: dict[Interest, list[str]], texts: dict[Interest, Spelling]) -> Plan:
        known = self._filters
        self._filters = {t: known[t] if t in known else readable(*t) for t in set(texts.values())}
        demands, unreadable = [], []
        for interest, names in hosts.items():
            filter_ = self._filters[texts[interest]]
            if filter_ is None or filter_.key != interest.key:
                unreadable.append(interest)
            else:
                ports = frozenset(self.roster.ports[name] for name in names)
                demands.append(Demand(interest.topic, filter_, ports))
        plan = self._planner.plan(demands, self.meter.traffic, self.capacity)
        plan.refused |= dict.fromkeys(unreadable, "the edge's release reads its filter differently")
        return plan

"""Decides which subscriptions the switches take, and how far each is widened to fit.

Subscriptions are ranked by the traffic that they save for each entry. When they do not all fit,
the plan gives way step by step from the bottom of the ranking: first bounds are rounded, then
terms are dropped, and only then do subscriptions go to a host.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple
from uuid import UUID

from wiresift.filters.diagram import Node, TooLarge
from wiresift.offload import tables
from wiresift.offload.control.layout import Layout, choose_layout
from wiresift.offload.control.lowering import PASS
from wiresift.offload.control.messages import Interest
from wiresift.offload.control.routes import (
    Demand,
    How,
    Route,
    RouteCompiler,
    Routes,
    overfull,
    usage,
)
from wiresift.offload.control.sample import Batches, Sample, sample_of
from wiresift.offload.routing.policy import Routing

# A widened filter must still save half of the traffic. One that is in place may slip further.
_MOST_PASSED, _MOST_PASSED_IN_PLACE = 0.5, 0.7
# A subscription on the switch is displaced only by one that saves this many times as much.
_INCUMBENT_BONUS = 2.0
# Even a filter that passes everything saves the origin one stream for each further host.
_LEAST_SAVED = 0.05
_LATE_ADMISSIONS = 32


class Width(IntEnum):
    EXACT = 0
    ROUNDED = 1
    ONE_FIELD = 2


class Traffic(NamedTuple):
    bytes_per_second: float = 0.0
    batches: Batches = ()


class Form(NamedTuple):
    """One way to put a filter on the switch."""

    width: Width
    how: How
    root: Node[int]
    entries: int


@dataclass
class Plan:
    layouts: dict[UUID, Layout] = field(default_factory=dict)
    routes: Routes = field(default_factory=dict)
    placed: dict[Interest, Form] = field(default_factory=dict)
    refused: dict[Interest, str] = field(default_factory=dict)
    """The reason for each subscription that stays on a host."""


@dataclass(eq=False)
class _Candidate:
    interest: Interest
    demand: Demand
    forms: list[Form]
    """For each width, the widest worthwhile form up to it."""
    score: float


_Choice = Mapping[_Candidate, Width]


class Planner:
    """Remembers its last plan and that plan's diagrams. One thread at a time may use it."""

    def __init__(self) -> None:
        self._last = Plan()
        self._compiler = RouteCompiler()

    def plan(
        self,
        demands: Sequence[Demand],
        traffic: Mapping[UUID, Traffic],
        routing: Routing,
        capacities: Mapping[str, Mapping[str, int]],
    ) -> Plan:
        """`demands` has each filter of a topic once. One fits only if it does on its whole way."""
        self._last = _Planning(self._compiler, self._last, routing, capacities).run(
            demands, traffic
        )
        self._compiler.age()
        return self._last


@dataclass
class _Planning:
    _compiler: RouteCompiler
    _last: Plan
    _routing: Routing
    _capacities: Mapping[str, Mapping[str, int]]
    _layouts: dict[UUID, Layout] = field(default_factory=dict)

    def run(self, demands: Sequence[Demand], traffic: Mapping[UUID, Traffic]) -> Plan:
        plan = Plan(self._layouts)
        ranked = self._candidates(demands, traffic, plan)
        ranked.sort(key=lambda candidate: (-candidate.score, candidate.interest))
        choice = self._give_way(ranked, 3 * len(ranked))
        full = None
        if len(choice) < len(ranked):
            full = self._overflow(dict.fromkeys(ranked[: len(choice) + 1], Width.ONE_FIELD))
            for candidate in ranked[len(choice) : len(choice) + _LATE_ADMISSIONS]:
                if not self._overflow(trial := {**choice, candidate: Width.ONE_FIELD}):
                    choice = trial
            # What went to a host may have left room to undo some of the widening.
            choice = self._give_way(list(choice), 2 * len(choice))
        for candidate in ranked:
            if candidate in choice:
                plan.placed[candidate.interest] = candidate.forms[choice[candidate]]
            else:
                plan.refused[candidate.interest] = (
                    f"{full}, and others save more traffic for each entry"
                    f" than it does with its {candidate.forms[-1].entries}"
                )
        plan.routes = self._routes(choice)
        return plan

    def _candidates(
        self, demands: Sequence[Demand], traffic: Mapping[UUID, Traffic], plan: Plan
    ) -> list[_Candidate]:
        by_topic: dict[UUID, list[Demand]] = defaultdict(list)
        for demand in demands:
            by_topic[demand.topic].append(demand)
        candidates = []
        for topic, wanted in by_topic.items():
            layout = self._layouts[topic] = choose_layout(topic, [d.filter for d in wanted])
            rate, batches = traffic.get(topic, Traffic())
            sample = sample_of(batches, layout)
            for demand in wanted:
                interest = Interest(topic, demand.filter.key)
                before = self._last.placed.get(interest)
                forms = self._forms(demand, layout, sample, before)
                if isinstance(forms, str):
                    plan.refused[interest] = forms
                    continue
                saved = max(1 - sample.passing(forms[-1].root), _LEAST_SAVED)
                score = (rate + 1) * len(demand.hosts) * saved / forms[-1].entries
                bonus = _INCUMBENT_BONUS if before else 1
                candidates.append(_Candidate(interest, demand, forms, score * bonus))
        return candidates

    def _forms(
        self, demand: Demand, layout: Layout, sample: Sample, before: Form | None
    ) -> list[Form] | str:
        """A form for each width, or the reason that there is none."""
        fields = [field for field in demand.filter.fields if field in layout.fields]
        switches = [switch for switch, *_ in self._compiler.spread(self._routing, demand.hosts)]

        def lowered(how: How) -> Node[int] | None:
            return self._compiler.lowered(demand.filter, layout, how)

        def misfit(root: Node[int]) -> str | None:
            used = usage([Route(root, PASS.subscribers)])
            for switch in switches:
                if table := overfull(used, sizes := self._capacities[switch]):
                    place = self._name(table, switch)
                    return f"it needs {used[table]} entries in {place}, which holds {sizes[table]}"
            return None

        alone = {field: root for field in fields if len(fields) > 1 and (root := lowered(field))}
        fitting = (field for field, root in alone.items() if not misfit(root))
        hows = False, True, min(fitting, key=lambda f: sample.passing(alone[f]), default=None)
        forms: dict[Width, Form] = {}
        reason = "its diagram is too large for the switch"
        for width, how in zip(Width, hows, strict=True):
            if how is None or (root := lowered(how)) is None:
                continue
            most = _MOST_PASSED_IN_PLACE if before and before.width >= width else _MOST_PASSED
            # Even the exact form has lost the tests of fields that have no slot.
            widened = width or len(fields) < len(demand.filter.fields)
            if widened and sample.passing(root) > most:
                if not width:
                    return "its fields have no slots, so the switch would pass most records"
            elif lack := misfit(root):
                reason = f"{lack}, and no wider form that fits saves enough"
            elif all(root is not form.root for form in forms.values()):
                used = usage([Route(root, PASS.subscribers)])
                entries = sum(used[table] for table in (*tables.STAGES, tables.LEAVES)) or 1
                forms[width] = Form(width, how, root, entries)
        if not forms:
            return reason
        return [forms[max((w for w in forms if w <= width), default=min(forms))] for width in Width]

    def _give_way(self, ranked: list[_Candidate], last_step: int) -> _Choice:
        """The first step that fits, by bisection. `last_step` is known to."""

        def at(step: int) -> _Choice:
            count = len(ranked)
            widths = ((c, (step + rank) // count) for rank, c in enumerate(ranked))
            return {c: Width(width) for c, width in widths if width <= Width.ONE_FIELD}

        if not self._overflow(at(0)):
            return at(0)
        low, high = 0, last_step
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if self._overflow(at(middle)) else (low, middle)
        return at(high)

    def _overflow(self, choice: _Choice) -> str | None:
        try:
            routes = self._routes(choice)
        except TooLarge:
            return "the stage tables are full"
        for switch, own in routes.items():
            if table := overfull(usage(own.values()), sizes := self._capacities[switch]):
                return f"{self._name(table, switch)} is full at {sizes[table]} entries"
        return None

    def _name(self, table: str, switch: str) -> str:
        return f"{table} of {switch}" if self._routing.network.links else table

    def _routes(self, choice: _Choice) -> Routes:
        room = max(
            sum(sizes[stage] for stage in tables.STAGES) for sizes in self._capacities.values()
        )
        chosen = ((each.demand, each.forms[width].how) for each, width in choice.items())
        return self._compiler.routes(chosen, self._layouts, self._routing, 4 * room + 1024)

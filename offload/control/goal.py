"""Works out all that the switches and the origins should do for the subscriptions."""

import json
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias
from uuid import UUID

from wiresift.filters.diagram import EMPTY
from wiresift.filters.filter import Filter, readable
from wiresift.offload import tables
from wiresift.offload.control.layout import Layout
from wiresift.offload.control.messages import Interest
from wiresift.offload.control.planner import Plan, Planner, Traffic
from wiresift.offload.control.roster import Spelling
from wiresift.offload.control.routes import Demand, Route
from wiresift.offload.control.wiring import Wiring
from wiresift.offload.routing.policy import Routing
from wiresift.offload.routing.trees import Tree
from wiresift.offload.tables import Contents
from wiresift.offload.tags.choice import Chooser, Costs, Load
from wiresift.offload.tags.tagger import Tagging, Wanted
from wiresift.offload.topology import Port

Member: TypeAlias = tuple[str, str]
"""A host and a filter key."""

REASONS = {
    "switch": ("exact", "rounded", "one_field"),
    "host": ("bloom", "membership", "full", "unreachable", "unreadable", "pending"),
}
"""For each place where a subscription is matched. After the two kinds of tag, edges use TCP."""

# What a filter, a host or a link adds to an order besides its text, roughly.
_ITEM_BYTES = 200


class Course(NamedTuple):
    """How a subscription's records reach its host."""

    by_tags: bool
    paths: tuple[tuple[str, tuple[Port, ...]], ...]
    """From each origin."""

    @property
    def switches(self) -> set[str]:
        return {port.switch for _, path in self.paths for port in path}


class Delivery(NamedTuple):
    """Of one topic."""

    layout: Layout
    routes: Mapping[str, Route]
    members: Mapping[Member, Course]
    tagging: Tagging | None


@dataclass
class Goal:
    wiring: dict[str, Contents] = field(default_factory=dict)
    deliveries: dict[UUID, Delivery] = field(default_factory=dict)
    backups: Mapping[str, Tree] = field(default_factory=dict)
    plan: Plan = field(default_factory=Plan)
    costs: Mapping[UUID, Costs] = field(default_factory=dict)
    untagged: dict[UUID, str] = field(default_factory=dict)
    """Why tags do not carry what a topic's tables refused."""
    unreadable: set[Interest] = field(default_factory=set)
    unreachable: set[str] = field(default_factory=set)

    def reason(self, interest: Interest, host: str) -> str:
        """One of `REASONS`."""
        delivery = self.deliveries.get(interest.topic)
        if delivery and (host, interest.key) in delivery.members:
            if form := self.plan.placed.get(interest):
                return form.width.name.lower()
            return "membership" if delivery.tagging and delivery.tagging.by_membership else "bloom"
        if host in self.unreachable:
            return "unreachable"
        if interest in self.unreadable:
            return "unreadable"
        refused = interest in self.plan.refused and interest.topic in self.untagged
        return "full" if refused else "pending"


class GoalMaker:
    """Remembers its last goal. One thread at a time may use it."""

    def __init__(self, wiring: Wiring, max_order_bytes: int) -> None:
        self._wiring = wiring
        self._settings = wiring.topology.routing
        self._max_order_bytes = max_order_bytes
        self._planner = Planner()
        self._chooser = Chooser(self._settings)
        self._filters: dict[Spelling, Filter | None] = {}

    def make(
        self,
        leases: Mapping[Interest, tuple[Spelling, list[str]]],
        traffic: Mapping[UUID, Traffic],
        routing: Routing,
        capacities: Mapping[str, Mapping[str, int]],
    ) -> Goal:
        """`capacities` has each switch that has a session."""
        goal = Goal(
            unreachable={h for _, hosts in leases.values() for h in hosts if not routing.hops(h)}
        )
        demands = self._demands(leases, goal)
        # One multicast group is kept for tags.
        kept = int(self._settings.tags != "off")
        room = {
            name: {**sizes, tables.GROUPS: max(sizes[tables.GROUPS] - kept, 0)}
            for name, sizes in capacities.items()
        }
        goal.plan = plan = self._planner.plan(demands, traffic, routing, room)
        by_topic: dict[UUID, dict[str, Wanted]] = defaultdict(dict)
        for topic, filter_, hosts in demands:
            placed = Interest(topic, filter_.key) in plan.placed
            by_topic[topic][filter_.key] = Wanted(filter_, hosts, placed)
        loads = {}
        for topic, wanted in by_topic.items():
            if not all(each.in_tables for each in wanted.values()):
                if obstacle := self._prepare_tags(topic, wanted, plan, routing, capacities):
                    goal.untagged[topic] = obstacle
                else:
                    rate, batches = traffic.get(topic, Traffic())
                    loads[topic] = Load(wanted, batches, rate)
        taggings = self._chooser.choose(loads, routing.trees)
        for topic, wanted in by_topic.items():
            if (delivery := _delivery(topic, wanted, plan, routing, taggings.get(topic))).members:
                goal.deliveries[topic] = delivery
        goal.costs, goal.backups = self._chooser.costs, routing.backups if taggings else {}
        goal.wiring = self._wiring.entries(routing, next(iter(taggings.values()), None))
        return goal

    def _demands(
        self, leases: Mapping[Interest, tuple[Spelling, list[str]]], goal: Goal
    ) -> list[Demand]:
        known, texts = self._filters, {text for text, _ in leases.values()}
        self._filters = {text: known[text] if text in known else readable(*text) for text in texts}
        demands = []
        for interest, (text, hosts) in leases.items():
            filter_ = self._filters[text]
            if filter_ is None or filter_.key != interest.key:
                goal.unreadable.add(interest)
            elif reached := frozenset(hosts) - goal.unreachable:
                demands.append(Demand(interest.topic, filter_, reached))
        return demands

    def _prepare_tags(
        self,
        topic: UUID,
        wanted: Mapping[str, Wanted],
        plan: Plan,
        routing: Routing,
        capacities: Mapping[str, Mapping[str, int]],
    ) -> str | None:
        """Adds the routes that tags need to the plan, or says why the topic cannot have tags."""
        if self._settings.tags == "off":
            return "tags are off"
        switches = sorted({switch for tree in routing.trees.values() for switch in tree.feeds})
        if not all(sizes[tables.GROUPS] for sizes in capacities.values()):
            return "a switch has no multicast group for tags"
        if _order_bytes(wanted, routing) > self._max_order_bytes:
            return "the topic has too many filters to tell the origins of"
        if any(each.in_tables for each in wanted.values()):
            # Its datagrams name a channel, and a tag may stray to any switch of the tree.
            lacking = [name for name in switches if topic not in plan.routes.get(name, ())]
            for name in lacking:
                if len(plan.routes.get(name, ())) >= capacities[name][tables.CHANNELS]:
                    return f"{tables.CHANNELS} of {name} is full"
            for name in lacking:
                plan.routes.setdefault(name, {})[topic] = Route(EMPTY, frozenset())
        return None


def _order_bytes(wanted: Mapping[str, Wanted], routing: Routing) -> int:
    items = sum(len(tree.feeds) + len(tree.ends) for tree in routing.trees.values())
    items += sum(1 + len(each.hosts) for each in wanted.values())
    filters = (each.filter for each in wanted.values())
    texts = (f.text + (f.format.layout if f.format else "") for f in filters)
    return _ITEM_BYTES * items + sum(len(json.dumps(text)) for text in texts)


def _delivery(
    topic: UUID, wanted: Mapping[str, Wanted], plan: Plan, routing: Routing, tagging: Tagging | None
) -> Delivery:
    routes = {switch: own[topic] for switch, own in plan.routes.items() if topic in own}
    paths = {
        host: tuple((origin, tree.path(host)) for origin, tree in routing.trees.items())
        for host in {host for each in wanted.values() for host in each.hosts}
    }
    members = {
        (host, key): Course(not each.in_tables, paths[host])
        for key, each in wanted.items()
        if tagging or each.in_tables
        for host in sorted(each.hosts)
    }
    return Delivery(plan.layouts[topic] if routes else Layout((), 0), routes, members, tagging)

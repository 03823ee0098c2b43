"""Says in words where a filter is matched, what it costs and what the switches let through."""

import asyncio
from uuid import UUID

from wiresift.filters.filter import Filter
from wiresift.offload.control.controller import Controller
from wiresift.offload.control.goal import Goal
from wiresift.offload.control.messages import Interest
from wiresift.offload.control.planner import Traffic, Width
from wiresift.offload.control.sample import shares

NOT_READ = "host: no edge is reading it"
NOT_PLACED = "host: the controller has not placed it yet"
_NAMED_HOSTS = 5
_WIDTHS = {
    Width.EXACT: "it fits as it is",
    Width.ROUNDED: "its bounds are rounded outwards to fit",
    Width.ONE_FIELD: "only its most selective field is tested, to fit",
}


async def explain(controller: Controller, topic: UUID, filter_: Filter) -> str:
    """Begins with "switch: " or "host: "."""
    interest, goal = Interest(topic, filter_.key), controller.goal
    if not (hosts := controller.roster.leases.get(interest)):
        return NOT_READ
    if controller.problem:
        return f"host: the switch is out of use ({controller.problem})"
    if interest in goal.unreadable:
        return "host: the edge's release reads its filter differently"
    cut_off = sorted(goal.unreachable.intersection(hosts))
    if interest in goal.plan.placed:
        parts = await _in_tables(controller, goal, interest, filter_)
    elif interest in goal.plan.refused:
        parts = [f"host: {goal.plan.refused[interest]}", *_by_tags(goal, topic)]
    elif len(cut_off) == len(hosts):
        parts = ["host: the fabric cannot carry it"]
    else:
        return NOT_PLACED
    if cut_off:
        named = ", ".join(cut_off[:_NAMED_HOSTS]) + " and others" * (len(cut_off) > _NAMED_HOSTS)
        parts.append(f"no working path leads to {named}")
    return "; ".join(parts)


def _by_tags(goal: Goal, topic: UUID) -> list[str]:
    if topic in goal.untagged:
        return [f"each edge fetches it over TCP, as {goal.untagged[topic]}"]
    tagging, (least, bloom, membership) = goal.deliveries[topic].tagging, goal.costs[topic]
    kind = "membership" if tagging and tagging.by_membership else "Bloom"
    costs = f"a record needs {least:.2f} links, and crosses {bloom:.2f} with Bloom tags"
    costs += "" if membership is None else f" and {membership:.2f} with membership tags"
    return [f"the origin sends each match once, with a {kind} tag", costs]


async def _in_tables(
    controller: Controller, goal: Goal, interest: Interest, filter_: Filter
) -> list[str]:
    form, layout = goal.plan.placed[interest], goal.plan.layouts[interest.topic]
    parts = [f"switch: {_WIDTHS[form.width]}"]
    if hashed := [
        f for n, f in enumerate(layout.fields) if f in filter_.fields and layout.is_hashed(n)
    ]:
        parts.append(f"hashed: {', '.join(map(str, hashed))}")
    if unslotted := [field for field in filter_.fields if field not in layout.fields]:
        parts.append(f"left to the edge for want of a slot: {', '.join(map(str, unslotted))}")
    parts.append(f"it costs {form.entries} {'entry' if form.entries == 1 else 'entries'}")
    batches = controller.meter.traffic.get(interest.topic, Traffic()).batches
    records, matches, passed = await asyncio.to_thread(shares, batches, filter_, layout, form.root)
    if records:
        parts.append(
            f"of {records} recent records {matches} match and the switch passes {passed}"
            f" ({passed - matches} too many)"
        )
    return parts

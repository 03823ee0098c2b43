"""Compiles filters for every switch, and follows a sample of records through the result."""

import random
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple
from uuid import UUID

from wiresift.filters import keys
from wiresift.filters.diagram import branches
from wiresift.filters.fields import Field
from wiresift.filters.filter import Filter
from wiresift.filters.matcher import extractor
from wiresift.native.fabric import slot
from wiresift.offload.control import records
from wiresift.offload.control.layout import choose_layout
from wiresift.offload.control.routes import Demand, RouteCompiler, Routes, usage
from wiresift.offload.control.sample import MAX_BATCH_BYTES, Sample
from wiresift.offload.routing.policy import Routing
from wiresift.offload.topology import Port

MAX_RECORDS = 4096
MAX_RANGES = 10_000_000
"""Of one union."""

_TOPIC = UUID(int=0)


class Flow(NamedTuple):
    """Shares of the feed on one link. Each origin publishes an equal part of it."""

    carried: float
    extra: float
    """What no host beyond the link wants."""


class Estimate(NamedTuple):
    entries: dict[str, Counter[str]]
    """Of each switch, by table."""
    flows: dict[Port, Flow]


class Estimator:
    """Its methods raise `TooLarge`."""

    def __init__(self, filters: Mapping[Filter, Collection[str]]) -> None:
        self._demands = [Demand(_TOPIC, each, frozenset(hosts)) for each, hosts in filters.items()]
        self._layout = choose_layout(_TOPIC, filters.keys())
        self._compiler = RouteCompiler()

    def entries(
        self, routing: Routing, only: Collection[str] | None = None
    ) -> dict[str, Counter[str]]:
        routes = self._routes(routing, only)
        return {
            name: usage(routes.get(name, {}).values()) for name in only or routing.network.switches
        }

    def _routes(self, routing: Routing, only: Collection[str] | None = None) -> Routes:
        chosen = ((demand, False) for demand in self._demands)
        return self._compiler.routes(chosen, {_TOPIC: self._layout}, routing, MAX_RANGES, only)

    def estimate(self, routings: Sequence[Routing], values: Sequence[bytes]) -> list[Estimate]:
        """Without `values`, fields take the constants that filters name, or numbers around them."""
        filters = [demand.filter for demand in self._demands]
        fields = sorted({field for each in filters for field in each.fields})
        columns = _read(fields, values) if values else _made_up(filters)
        size = min(len(values), MAX_RECORDS) or MAX_RECORDS
        wanted: dict[str, int] = defaultdict(int)
        exact = {field: Sample.column(columns[field]) for field in fields}
        for _, filter_, hosts in self._demands:
            matches = Sample(size, [exact[field] for field in filter_.fields]).passed(filter_.root)
            for host in hosts:
                wanted[host] |= matches
        slots = [
            Sample.column([slot(key, self._layout.is_hashed(n)) for key in columns[f]] if f else [])
            for n, f in enumerate(self._layout.fields)
        ]
        sample = Sample(size, slots)
        return [
            Estimate(self.entries(each), self._flows(each, sample, wanted)) for each in routings
        ]

    def _flows(
        self, routing: Routing, sample: Sample, wanted: Mapping[str, int]
    ) -> dict[Port, Flow]:
        sent: dict[Port, int] = defaultdict(int)
        for switch, routes in self._routes(routing).items():
            for leaf, arrivals in sample.leaves(routes[_TOPIC].root).items():
                for number in leaf.subscribers:
                    sent[Port(switch, number)] |= arrivals
        carried, extra = Counter[Port](), Counter[Port]()
        for tree in routing.trees.values():
            needed: dict[Port, int] = defaultdict(int)
            for host, matches in wanted.items():
                for port in tree.path(host):
                    needed[port] |= matches
            crossing: dict[Port | None, int] = {None: sample.everyone}
            for switch, feed in tree.feeds.items():
                for port in tree.children[switch]:
                    crossing[port] = crossing[feed] & sent[port]
                    carried[port] += crossing[port].bit_count()
                    extra[port] += (crossing[port] & ~needed[port]).bit_count()
        total = sample.size * len(routing.trees)
        return {
            port: Flow(count / total, extra[port] / total) for port, count in (+carried).items()
        }


def _read(fields: Sequence[Field], values: Sequence[bytes]) -> dict[Field, list[bytes]]:
    chosen = random.Random(0).sample(values, min(len(values), MAX_RECORDS))
    finder, batches = extractor(fields), records.batches((b"", value) for value in chosen)
    rows = [row for batch in batches for _, row in finder.keys(batch, 0, MAX_BATCH_BYTES)]
    return {field: [row[index] for row in rows] for index, field in enumerate(fields)}


def _made_up(filters: Sequence[Filter]) -> dict[Field, list[bytes]]:
    cuts: dict[Field, set[bytes]] = defaultdict(set)
    for filter_ in filters:
        for node in branches(filter_.diagram(filter_.fields, 0)):
            cuts[filter_.fields[node.level]].update(node.cuts)
    ranged = {field for each in filters for field in each.fields if field not in each.exact_fields}
    rng, columns = random.Random(0), {}
    for field, own in sorted(cuts.items()):
        named = sorted(
            own - {keys.COMPOUND, keys.NUMBER, keys.STRING, keys.END, *map(keys.after, own)}
        )
        numbers = [keys.value_of(key) for key in named if key.startswith(keys.NUMBER)]
        # A missing field stands for all the values that nobody names.
        choices = [keys.NULL, *named]
        if field in ranged and (finite := [each for each in numbers if abs(each) < 2**64]):
            low, high = min(finite), max(finite)
            margin = (high - low or abs(high) or 1) / 2
            spread = (rng.uniform(low - margin, high + margin) for _ in range(MAX_RECORDS))
            choices += map(keys.number, spread)
        columns[field] = rng.choices(choices, k=MAX_RECORDS)
    return columns

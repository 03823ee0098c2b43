"""Compiles subscriptions into one diagram for each switch and topic, and counts its entries."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Generic, NamedTuple, TypeAlias, TypeVar
from uuid import UUID

from wiresift.filters.diagram import EMPTY, Leaf, Node, TooLarge, branch, branches, leaf, union
from wiresift.filters.fields import Field
from wiresift.filters.filter import Filter
from wiresift.offload import tables
from wiresift.offload.control.layout import Layout
from wiresift.offload.control.lowering import PASS, lower, to_multiples
from wiresift.offload.routing.policy import Routing, Test

How: TypeAlias = Field | bool
"""The only field of a filter to keep, or else whether to round its bounds."""


class Demand(NamedTuple):
    topic: UUID
    filter: Filter
    hosts: frozenset[str]


class Route(NamedTuple):
    """All that one switch does for one topic."""

    root: Node[int]
    ports: frozenset[int]


Routes: TypeAlias = dict[str, dict[UUID, Route]]
_Spread: TypeAlias = list[tuple[str, Test, Leaf]]
_K = TypeVar("_K")
_V = TypeVar("_V")


class _Memo(Generic[_K, _V]):
    """Holds what the current plan and the one before it used."""

    def __init__(self) -> None:
        self._current: dict[_K, _V] = {}
        self._previous: dict[_K, _V] = {}

    def get(self, key: _K, make: Callable[[], _V]) -> _V:
        if key not in self._current:
            self._current[key] = self._previous[key] if key in self._previous else make()
        return self._current[key]

    def age(self) -> None:
        self._previous, self._current = self._current, {}


class RouteCompiler:
    """Remembers diagrams until `age` has been called twice. One thread at a time may use it."""

    def __init__(self) -> None:
        self._lowered = _Memo[tuple[Filter, Layout, How, float], Node[int] | None]()
        self._aimed = _Memo[tuple[Node[int], Leaf], Node[int]]()
        self._unions = _Memo[tuple[Node[int], Node[int]], Node[int] | None]()
        self._spreads = _Memo[tuple[Routing, frozenset[str]], _Spread]()

    def age(self) -> None:
        for memo in self._lowered, self._aimed, self._unions, self._spreads:
            memo.age()

    def lowered(
        self, filter_: Filter, layout: Layout, how: How, alpha: float = 0
    ) -> Node[int] | None:
        """Leads what a switch must pass to `PASS`. `None` if it is too large."""

        def make() -> Node[int] | None:
            order = [f if isinstance(how, bool) or f == how else None for f in layout.fields]
            try:
                diagram = filter_.diagram(order, 0)
                diagram = to_multiples(diagram, layout, alpha) if alpha else diagram
                return lower(diagram, layout, rounded=how is not False)
            except TooLarge:
                return None

        return self._lowered.get((filter_, layout, how, alpha), make)

    def spread(self, routing: Routing, hosts: frozenset[str]) -> _Spread:
        """Each switch on the way to the hosts, with the ports that take each kind of test."""

        def make() -> _Spread:
            ports: dict[tuple[str, Test], set[int]] = defaultdict(set)
            for host in hosts:
                for port, test in routing.hops(host).items():
                    ports[port.switch, test].add(port.number)
            return [(*place, leaf(ports[place])) for place in sorted(ports)]

        return self._spreads.get((routing, hosts), make)

    def routes(
        self,
        chosen: Iterable[tuple[Demand, How]],
        layouts: Mapping[UUID, Layout],
        routing: Routing,
        budget: int,
        only: Collection[str] | None = None,
    ) -> Routes:
        """Of `only` these switches, or all. Raises `TooLarge` past `budget` ranges in one union."""
        parts: dict[tuple[str, UUID], list[tuple[int, Node[int]]]] = defaultdict(list)
        ports: dict[tuple[str, UUID], dict[Test, set[int]]] = defaultdict(lambda: defaultdict(set))
        for (topic, filter_, hosts), how in chosen:
            for switch, test, target in self.spread(routing, hosts):
                if only is None or switch in only:
                    ports[switch, topic][test] |= target.subscribers
                    if test is not Test.NONE:
                        alpha = routing.alpha if test is Test.ROUNDED else 0
                        if (root := self.lowered(filter_, layouts[topic], how, alpha)) is None:
                            raise TooLarge
                        name = int(filter_.key, 16) << 1 | test
                        parts[switch, topic].append((name, self._aim(root, target)))
        routes: Routes = defaultdict(dict)
        for (switch, topic), by_test in ports.items():
            root = self._union(parts[switch, topic], budget)
            root = self._both(root, leaf(by_test[Test.NONE]), budget)
            routes[switch][topic] = Route(root, frozenset[int]().union(*by_test.values()))
        return dict(routes)

    def _aim(self, root: Node[int], target: Leaf) -> Node[int]:
        def make() -> Node[int]:
            done: dict[Node[int], Node[int]] = {PASS: target, EMPTY: EMPTY}
            for node in branches(root):
                done[node] = branch(node.level, node.cuts, [done[each] for each in node.children])
            return done[root]

        return self._aimed.get((root, target), make)

    def _union(self, roots: list[tuple[int, Node[int]]], budget: int, bit: int = 1) -> Node[int]:
        """Splits on the bits of the filters' keys, so a change redoes only its own path."""
        if len(roots) <= 1:
            return roots[0][1] if roots else EMPTY
        a = self._union([item for item in roots if item[0] & bit], budget, bit << 1)
        b = self._union([item for item in roots if not item[0] & bit], budget, bit << 1)
        return self._both(a, b, budget)

    def _both(self, a: Node[int], b: Node[int], budget: int) -> Node[int]:
        def make() -> Node[int] | None:
            try:
                return union(a, b, budget)
            except TooLarge:
                return None

        if (both := self._unions.get((a, b), make)) is None:
            raise TooLarge
        return both


def usage(routes: Iterable[Route]) -> Counter[str]:
    """The entries that one switch needs in each table."""
    used = Counter[str]()
    nodes, port_sets = set(), set()
    leaves: set[Node[int]] = set()
    for route in routes:
        used[tables.CHANNELS] += 1
        port_sets.add(route.ports)
        nodes.update(branches(route.root))
        if isinstance(route.root, Leaf):
            leaves.add(route.root)
    for node in nodes:
        used[tables.STAGES[node.level]] += len(node.children)
        leaves.update(node.children)
    delivering = {
        node.subscribers for node in leaves if isinstance(node, Leaf) and node.subscribers
    }
    used[tables.LEAVES] = len(delivering)
    used[tables.GROUPS] = len(port_sets - {frozenset()} | delivering)
    return used


def overfull(used: Counter[str], capacity: Mapping[str, int]) -> str | None:
    return next((t for t in (*tables.MATCHING, tables.GROUPS) if used[t] > capacity[t]), None)

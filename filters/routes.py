"""Lays a filter's diagram out as routes, which the host matcher can share between filters.

A switch needs one deterministic walk, and pays with tables that can multiply as filters are
added. A host can follow several edges at once, so each filter only adds its own few routes.
"""

from contextlib import suppress
from typing import NamedTuple

from wiresift.filters import keys
from wiresift.filters.bdd import ACCEPT, ranges_by_child
from wiresift.filters.conditions import Bounds
from wiresift.filters.diagram import EMPTY, Branch, Node, TooLarge, branches, union
from wiresift.filters.fields import Source
from wiresift.filters.filter import Filter, are_single_keys
from wiresift.filters.rules import peel

_SPARE_ROUTES = 64
"""A filter may have this many routes, and two more for each branch of its diagram."""
_UNION_BUDGET = 1_000


class Hop(NamedTuple):
    """Passes the records whose key of `filter.fields[level]` is within the bounds."""

    level: int
    bounds: Bounds


class Route(NamedTuple):
    """A record matches if it passes every hop and then reaches `ACCEPT` in the diagram `rest`."""

    hops: tuple[Hop, ...]
    rest: Node[bytes]


def routes_of(filter_: Filter) -> list[Route]:
    """A record matches the filter if it matches any of the routes, and may match several."""
    root = filter_.diagram(filter_.fields, 0)
    hops, rest = peel(root)
    if rest is not ACCEPT:
        nodes = branches(root)
        with suppress(TooLarge):
            paths = _paths(root, nodes, _SPARE_ROUTES + len(nodes) * 2)
            return [Route(_by_cost(filter_, path), ACCEPT) for path in paths]
    # One path, or too many. Share the tests that all start with, and walk the rest as it is.
    return [Route(_by_cost(filter_, tuple(map(Hop._make, hops))), rest)]


def _paths(root: Node[bytes], nodes: list[Branch[bytes]], budget: int) -> list[tuple[Hop, ...]]:
    paths: dict[Node[bytes], list[tuple[Hop, ...]]] = {EMPTY: [], ACCEPT: [()]}
    work = 16 * budget
    for node in nodes:
        ways = ranges_by_child(node)
        # In `a == 1 or b == 2`, `b == 2` matches whatever `a` is. Without this, its route would
        # start with `a != 1`, and every record would have to walk it.
        anyway = node.children[0]
        if not all(_implies(anyway, child) for child in set(node.children)):
            anyway = EMPTY
        ways.pop(anyway, None)
        found = list(paths[anyway])
        covered = set(found)
        for child, bounds in ways.items():
            hop = Hop(node.level, tuple(bounds))
            found += ((hop, *path) for path in paths[child] if path not in covered)
            work -= len(paths[child])
            if len(found) > budget or work < 0:
                raise TooLarge
        paths[node] = found
    return paths[root]


def _implies(a: Node[bytes], b: Node[bytes]) -> bool:
    """May say no when it is costly to tell."""
    with suppress(TooLarge):
        return b is ACCEPT or union(a, b, _UNION_BUDGET) is b
    return False


def _by_cost(filter_: Filter, hops: tuple[Hop, ...]) -> tuple[Hop, ...]:
    """Exact tests first, as they rule out most. Among equals, those that need no parsing."""

    def rank(hop: Hop) -> tuple[bool, bool]:
        exact = are_single_keys(hop.bounds) and hop.bounds[0] >= keys.NUMBER
        return not exact, filter_.fields[hop.level].source is Source.CONTENT

    return tuple(sorted(hops, key=rank))

"""Compiles many rules into one diagram, and redoes only what a change touches.

Most rules begin with a chain of tests, each on one field. Rules that begin alike share a path in a
tree, and each fork of the tree joins the ranges of its tests in one sweep. So `stock == S and
price > P` falls apart into one small problem for each symbol, and no rule is ever merged alone.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, Generic, TypeAlias

from wiresift.filters.diagram import (
    EMPTY,
    Branch,
    Cut,
    Leaf,
    Node,
    TooLarge,
    branch,
    leaf,
    step,
    union,
)

Hop: TypeAlias = tuple[int, tuple[Cut, ...]]
"""A level, and the keys that pass there: bounds that ascend and alternately open and close a range.

`b""` and 0 are the least keys. An odd last bound opens a range without end.
"""

Rule: TypeAlias = tuple[tuple[Hop[Cut], ...], Node[Cut]]
"""Hops by ascending level, and the diagram that lies beyond them: most often a leaf."""

_Way: TypeAlias = tuple[tuple[Cut, ...], Node[Cut]]

# Where more diagrams than this overlap, joining them anew for each range would be quadratic.
_MOST_OVERLAPPING = 4


def peel(root: Node[Cut]) -> Rule[Cut]:
    """Takes hops off a diagram for as long as there is only one way on."""
    hops = []
    while isinstance(root, Branch) and len(onward := set(root.children) - {EMPTY}) == 1:
        hops.append(_hop_of(root))
        root = onward.pop()
    return tuple(hops), root


def _hop_of(node: Branch[Cut]) -> Hop[Cut]:
    least = type(node.cuts[0])()
    cuts: tuple[Any, ...] = node.cuts
    return node.level, cuts if node.children[0] is EMPTY else (least, *cuts)


def diagram_of(hops: Sequence[Hop[Cut]], rest: Node[Cut]) -> Node[Cut]:
    """The inverse of `peel`."""
    for level, bounds in reversed(hops):
        rest = step(level, bounds, rest)
    return rest


class Rules(Generic[Cut]):
    """A rule may be added more than once, and is then counted. One thread at a time may use it."""

    def __init__(self) -> None:
        self._root: _Fork[Cut] = _Fork()

    def add(self, hops: Sequence[Hop[Cut]], rest: Node[Cut]) -> None:
        fork = self._root
        fork.node = None
        for hop in hops[:-1]:
            if (child := fork.children.get(hop)) is None:
                child = fork.children[hop] = _Fork()
            fork = child
            fork.node = None
        end = hops[-1] if hops else None, rest
        fork.ends[end] = fork.ends.get(end, 0) + 1

    def remove(self, hops: Sequence[Hop[Cut]], rest: Node[Cut]) -> None:
        """Undoes one `add`. Raises `KeyError` if there was none."""
        path = [self._root]
        for hop in hops[:-1]:
            path.append(path[-1].children[hop])
        ends, end = path[-1].ends, (hops[-1] if hops else None, rest)
        ends[end] -= 1
        if not ends[end]:
            del ends[end]
        for depth in reversed(range(len(path))):
            fork = path[depth]
            fork.node = None
            if depth and not fork.ends and not fork.children:
                del path[depth - 1].children[hops[depth - 1]]

    def root(self, budget: int) -> Node[Cut]:
        """The union of all rules. Raises `TooLarge` if one step of it needs over `budget` ranges.

        The rules stay usable after that.
        """
        return self._root.join(budget)


class _Fork(Generic[Cut]):
    __slots__ = ("_unions", "children", "ends", "node")

    def __init__(self) -> None:
        self.children: dict[Hop[Cut], _Fork[Cut]] = {}
        # Counts the rules by their last hop, which so needs no fork of its own.
        self.ends: dict[tuple[Hop[Cut] | None, Node[Cut]], int] = {}
        self.node: Node[Cut] | None = None
        self._unions: _Unions[Cut] | None = None

    def join(self, budget: int) -> Node[Cut]:
        if self.node is not None:
            return self.node
        ways: dict[int, list[_Way[Cut]]] = defaultdict(list)
        parts: list[Node[Cut]] = []
        for (level, bounds), child in self.children.items():
            ways[level].append((bounds, child.node or child.join(budget)))
        for hop, rest in self.ends:
            if hop is None:
                parts.append(rest)
            else:
                ways[hop[0]].append((hop[1], rest))
        unions = _Unions(budget, self._unions)
        try:
            for level, some in ways.items():
                swept = _sweep(level, some, unions)
                parts += [swept] if swept else (step(level, *way) for way in some)
            self.node = unions.of_all(parts)
        finally:
            self._unions = unions.done()
        return self.node


def _sweep(level: int, ways: Iterable[_Way[Cut]], unions: "_Unions[Cut]") -> Node[Cut] | None:
    """One branch that takes all these ways, or `None` if too many of their diagrams overlap."""
    opening: dict[Cut, list[Node[Cut]]] = defaultdict(list)
    closing: dict[Cut, list[Node[Cut]]] = defaultdict(list)
    for bounds, child in ways:
        events, others = opening, closing
        for bound in bounds:
            events[bound].append(child)
            events, others = others, events
    cuts: list[Cut] = []
    children: list[Node[Cut]] = [EMPTY]
    within: _Overlap[Cut] = _Overlap()
    for cut in sorted(opening.keys() | closing.keys()):
        if not within.move(opening.get(cut, ()), closing.get(cut, ())):
            continue
        if (joined := within.node(unions)) is None:
            return None
        if not cut:
            children[0] = joined
        elif joined is not children[-1]:
            cuts.append(cut)
            children.append(joined)
            if len(children) > unions.budget:
                raise TooLarge(f"the union needs more than {unions.budget} ranges")
    return branch(level, cuts, children)


class _Overlap(Generic[Cut]):
    """The diagrams whose ranges hold the point that a sweep has reached."""

    def __init__(self) -> None:
        self._ranges: dict[Node[Cut], int] = {}
        self._branches: dict[Node[Cut], None] = {}
        self._subscribers: dict[int, int] = {}

    def move(self, opened: Iterable[Node[Cut]], closed: Iterable[Node[Cut]]) -> bool:
        """Returns whether a diagram came or went."""
        ranges, subscribers = self._ranges, self._subscribers
        changed = False
        for node in opened:
            if node in ranges:
                ranges[node] += 1
                continue
            ranges[node], changed = 1, True
            if isinstance(node, Branch):
                self._branches[node] = None
                continue
            for subscriber in node.subscribers:
                subscribers[subscriber] = subscribers.get(subscriber, 0) + 1
        for node in closed:
            ranges[node] -= 1
            if ranges[node]:
                continue
            del ranges[node]
            changed = True
            if isinstance(node, Branch):
                del self._branches[node]
                continue
            for subscriber in node.subscribers:
                subscribers[subscriber] -= 1
                if not subscribers[subscriber]:
                    del subscribers[subscriber]
        return changed

    def node(self, unions: "_Unions[Cut]") -> Node[Cut] | None:
        if len(self._ranges) <= 1:
            return next(iter(self._ranges), EMPTY)
        if len(self._branches) > _MOST_OVERLAPPING:
            return None
        node: Node[Cut] = leaf(self._subscribers)
        for other in self._branches:
            node = unions.of(node, other)
        return node


class _Unions(Generic[Cut]):
    """Joins diagrams in pairs, and takes over what the same fork worked out the last time."""

    def __init__(self, budget: int, earlier: "_Unions[Cut] | None") -> None:
        self.budget = budget
        self._earlier: _Unions[Cut] | None = None
        if earlier and earlier.budget == budget:
            self._earlier = earlier
        self._pairs: dict[tuple[Node[Cut], Node[Cut]], Node[Cut] | None] = {}
        self._serials: dict[Node[Cut], int] = {}
        self._issued: int = self._earlier._issued if self._earlier else 0

    def done(self) -> "_Unions[Cut] | None":
        """What is worth keeping."""
        self._earlier = None
        return self if self._pairs else None

    def of(self, a: Node[Cut], b: Node[Cut]) -> Node[Cut]:
        if a is EMPTY or b is EMPTY:
            return b if a is EMPTY else a
        pair = a, b
        if pair not in self._pairs:
            if self._earlier and pair in self._earlier._pairs:
                self._pairs[pair] = self._earlier._pairs[pair]
            else:
                try:
                    self._pairs[pair] = union(a, b, self.budget)
                except TooLarge:
                    self._pairs[pair] = None
        if (both := self._pairs[pair]) is None:
            raise TooLarge(f"the union needs more than {self.budget} ranges")
        return both

    def of_all(self, nodes: Iterable[Node[Cut]]) -> Node[Cut]:
        known = self._earlier._serials if self._earlier else {}
        subscribers: set[int] = set()
        for node in nodes:
            if isinstance(node, Leaf):
                subscribers |= node.subscribers
            elif node not in self._serials:
                self._issued += 1
                self._serials[node] = known.get(node, self._issued)
        joined = self._halves(list(self._serials.items()), 1)
        return self.of(joined, leaf(subscribers)) if subscribers else joined

    def _halves(self, numbered: list[tuple[Node[Cut], int]], bit: int) -> Node[Cut]:
        """Splits on the bits of serial numbers, so that a change redoes only its own path."""
        if len(numbered) <= 1:
            return numbered[0][0] if numbered else EMPTY
        odd = self._halves([item for item in numbered if item[1] & bit], bit << 1)
        even = self._halves([item for item in numbered if not item[1] & bit], bit << 1)
        return self.of(odd, even)

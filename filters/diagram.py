"""Ordered decision diagrams that branch on ranges of a field and end in sets of subscribers.

A branch is one state of a `(state, field value) -> state` table. Nodes are interned, so equal
diagrams are the same object and `is` compares them. Make them with `leaf` and `branch` only.
"""

import threading
from collections.abc import Iterable, Sequence
from typing import Generic, TypeAlias, TypeVar, cast
from weakref import WeakValueDictionary

Cut = TypeVar("Cut", bytes, int)


class TooLarge(Exception):  # noqa: N818
    """A diagram outgrew the budget that it was given."""


class Leaf:
    __slots__ = ("__weakref__", "subscribers")

    def __init__(self, subscribers: frozenset[int]) -> None:
        self.subscribers = subscribers

    def __repr__(self) -> str:
        return f"Leaf({sorted(self.subscribers)})"


class Branch(Generic[Cut]):
    """Child `i` takes the keys with `cuts[i - 1] <= key < cuts[i]`.

    Neighbouring children differ, and each is a leaf or lies on a higher-numbered level.
    """

    __slots__ = ("__weakref__", "children", "cuts", "level")

    def __init__(
        self, level: int, cuts: tuple[Cut, ...], children: "tuple[Node[Cut], ...]"
    ) -> None:
        self.level = level
        self.cuts: tuple[Cut, ...] = cuts
        self.children: tuple[Node[Cut], ...] = children

    def __repr__(self) -> str:
        return f"Branch(level={self.level}, cuts={self.cuts})"


Node: TypeAlias = Branch[Cut] | Leaf

_lock = threading.Lock()
_leaves: WeakValueDictionary[frozenset[int], Leaf] = WeakValueDictionary()
_branches: WeakValueDictionary[object, object] = WeakValueDictionary()


def leaf(subscribers: Iterable[int]) -> Leaf:
    members = frozenset(subscribers)
    with _lock:
        return _leaves.setdefault(members, Leaf(members))


EMPTY = leaf(())


def branch(level: int, cuts: Sequence[Cut], children: Sequence[Node[Cut]]) -> Node[Cut]:
    """Takes cuts in ascending order. Drops empty ranges and joins neighbours that agree."""
    kept_cuts: list[Cut] = []
    kept = [children[0]]
    for cut, child in zip(cuts, children[1:], strict=True):
        if kept_cuts and kept_cuts[-1] == cut:
            del kept_cuts[-1], kept[-1]
        if child is not kept[-1]:
            kept_cuts.append(cut)
            kept.append(child)
    if not kept_cuts:
        return kept[0]
    node = Branch(level, tuple(kept_cuts), tuple(kept))
    with _lock:
        return cast("Branch[Cut]", _branches.setdefault((level, node.cuts, node.children), node))


def step(level: int, bounds: Sequence[Cut], child: Node[Cut]) -> Node[Cut]:
    """Leads to `child` within the bounds, which alternately open and close a range."""
    children: list[Node[Cut]] = [child if n % 2 else EMPTY for n in range(len(bounds) + 1)]
    # Nothing lies below b"" or 0.
    least = sum(not bound for bound in bounds)
    return branch(level, bounds[least:], children[least:])


def union(a: Node[Cut], b: Node[Cut], budget: int) -> Node[Cut]:
    """Leads each record to the subscribers of both diagrams.

    Raises `TooLarge` once it has worked out more than `budget` ranges.
    """
    return _Union[Cut](budget).of(a, b)


def branches(root: Node[Cut]) -> list[Branch[Cut]]:
    """Each branch once, children before their parents, in an order that the diagram fixes."""
    found: dict[Branch[Cut], None] = {}
    _collect(root, found)
    return list(found)


def _collect(node: Node[Cut], found: dict[Branch[Cut], None]) -> None:
    if isinstance(node, Branch) and node not in found:
        for child in node.children:
            _collect(child, found)
        found[node] = None


class _Union(Generic[Cut]):
    def __init__(self, budget: int) -> None:
        self._left = self._budget = budget
        self._done: dict[tuple[Node[Cut], Node[Cut]], Node[Cut]] = {}

    def of(self, a: Node[Cut], b: Node[Cut]) -> Node[Cut]:
        if a is b or b is EMPTY:
            return a
        if a is EMPTY:
            return b
        node = self._done.get((a, b))
        if node is None:
            if isinstance(a, Branch):
                deeper = isinstance(b, Branch) and b.level < a.level
                node = self.of(b, a) if deeper else self._merge(a, b)
            elif isinstance(b, Branch):
                node = self._merge(b, a)
            else:
                node = leaf(a.subscribers | b.subscribers)
            self._done[a, b] = node
        return node

    def _merge(self, top: Branch[Cut], other: Node[Cut]) -> Node[Cut]:
        ours = dict(zip(top.cuts, top.children[1:], strict=True))
        theirs: dict[Cut, Node[Cut]] = {}
        if isinstance(other, Branch) and other.level == top.level:
            theirs = dict(zip(other.cuts, other.children[1:], strict=True))
            other = other.children[0]
        cuts = sorted(ours | theirs)
        self._left -= len(cuts) + 1
        if self._left < 0:
            raise TooLarge(f"the union needs more than {self._budget} ranges")
        child = top.children[0]
        children = [self.of(child, other)]
        for cut in cuts:
            child, other = ours.get(cut, child), theirs.get(cut, other)
            children.append(self.of(child, other))
        return branch(top.level, cuts, children)

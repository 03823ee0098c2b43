"""Reduces a condition to its canonical diagram, by way of a binary decision diagram in CUDD.

A filter's bounds divide each field's keys into numbered segments, and a few variables hold the
number. The reduced BDD is then sliced at the borders between fields, so that each node on a
border becomes one branch over key ranges. The result depends only on what the filter accepts.

A plain conjunction, which most filters are, takes a short cut to the same diagram.
"""

from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

from wiresift.filters import domains, keys
from wiresift.filters.conditions import Bounds, Condition, Junction, Negation, Test, tests_of
from wiresift.filters.diagram import EMPTY, Branch, Leaf, Node, TooLarge, branch, branches, leaf
from wiresift.filters.fields import Field
from wiresift.filters.limits import MAX_BDD_BYTES, MAX_BDD_NODES, MAX_COMPILE_STEPS, MAX_RANGES
from wiresift.filters.rules import Hop, diagram_of, peel

Function: TypeAlias = Any
"""A `dd.cudd.Function`."""

ACCEPT = leaf([0])


def reduce(condition: Condition, fields: Sequence[Field]) -> Node[bytes]:
    """Level `i` is `fields[i]`, and the leaves are `ACCEPT` and `EMPTY`. Raises `TooLarge`."""
    levels = {field: level for level, field in enumerate(fields)}
    if (tests := conjoined(condition)) is not None:
        return _chain((levels[field], _real_bounds(field, true)) for field, true, _ in tests)
    real: list[dict[bytes, bytes]] = [{} for _ in fields]
    for field, true, false in tests_of(condition):
        real[levels[field]].update((bound, domains.least(field, bound)) for bound in true + false)
    space = _Space(
        set(cuts.values()) - {domains.least(field, b""), keys.END}
        for field, cuts in zip(fields, real, strict=True)
    )

    def where(condition: Condition, outcome: bool) -> Function:
        """The records for which the condition is known to have this outcome."""
        if isinstance(condition, Negation):
            return where(condition.term, not outcome)
        if isinstance(condition, Test):
            level = levels[condition.field]
            bounds = (
                real[level][bound] for bound in (condition.true if outcome else condition.false)
            )
            return space.within(level, (bound for bound in bounds if bound != keys.END))
        terms = (where(term, outcome) for term in condition.terms)
        return space.combine("and" if condition.is_and == outcome else "or", terms)

    return space.diagram(lambda: where(condition, True), ACCEPT)


def conjoined(condition: Condition) -> Sequence[Test] | None:
    """The tests that must all be true, if the condition asks no more than that."""
    if isinstance(condition, Test):
        return (condition,)
    if isinstance(condition, Junction) and condition.is_and:
        tests = [term for term in condition.terms if isinstance(term, Test)]
        return tests if len(tests) == len(condition.terms) else None
    return None


def _real_bounds(field: Field, bounds: Iterable[bytes]) -> tuple[bytes, ...]:
    first = domains.least(field, b"")
    real = (domains.least(field, bound) for bound in bounds)
    return tuple(b"" if bound == first else bound for bound in real if bound != keys.END)


def _chain(hops: Iterable[Hop[bytes]], accept: Leaf = ACCEPT) -> Node[bytes]:
    """The diagram of a conjunction. It has one branch for each field, so it needs no BDD."""
    by_level: dict[int, list[Bounds]] = {}
    for level, bounds in hops:
        by_level.setdefault(level, []).append(bounds)
    return diagram_of([(level, _common(by_level[level])) for level in sorted(by_level)], accept)


def _common(sets: Sequence[Bounds]) -> Bounds:
    """The keys that are in all the sets."""
    if len(sets) == 1:
        return sets[0]
    changes = Counter[bytes]()
    for bounds in sets:
        changes.update(bounds[::2])
        changes.subtract(bounds[1::2])
    common: list[bytes] = []
    within = 0
    for bound in sorted(changes):
        within += changes[bound]
        if (within == len(sets)) != len(common) % 2:
            common.append(bound)
    return tuple(common)


def rearrange(root: Node[bytes], levels: Sequence[int | None], accept: Leaf) -> Node[bytes]:
    """Moves level `i` to `levels[i]`. Where that is `None`, any key of the field will do."""
    hops, rest = peel(root)
    if rest is ACCEPT:
        moved = ((levels[level], bounds) for level, bounds in hops)
        return _chain(((level, bounds) for level, bounds in moved if level is not None), accept)
    nodes = branches(root)
    cuts: list[set[bytes]] = [
        set() for _ in range(max((new or 0 for new in levels), default=0) + 1)
    ]
    for node in nodes:
        if (level := levels[node.level]) is not None:
            cuts[level].update(node.cuts)
    space = _Space(cuts)

    def build() -> Function:
        done = {EMPTY: space.combine("or", ()), ACCEPT: space.combine("and", ())}
        functions: dict[Node[bytes], Function] = dict(done.items())
        for node in nodes:
            level = levels[node.level]
            ways = (
                functions[child]
                if level is None
                else space.combine("and", (space.within(level, bounds), functions[child]))
                for child, bounds in ranges_by_child(node).items()
            )
            functions[node] = space.combine("or", ways)
        return functions[root]

    return space.diagram(build, accept)


def ranges_by_child(node: Branch[bytes]) -> dict[Node[bytes], list[bytes]]:
    """The bounds of the keys that lead to each child but `EMPTY`."""
    found: dict[Node[bytes], list[bytes]] = {}
    edges = (b"", *node.cuts)
    for index, child in enumerate(node.children):
        if child is not EMPTY:
            found.setdefault(child, []).extend(edges[index : index + 2])
    return found


class _Space:
    """A CUDD manager of its own, so that threads share nothing and memory has a hard bound."""

    def __init__(self, cuts: Iterable[Iterable[bytes]]) -> None:
        # `dd` imports networkx, which a gateway without views need not wait for.
        from dd import cudd

        self._cuts = [sorted(level) for level in cuts]
        self._widths = [len(level).bit_length() for level in self._cuts]
        self._bdd = cudd.BDD(memory_estimate=MAX_BDD_BYTES, initial_cache_size=256)
        self._bdd.configure(reordering=False, max_memory=MAX_BDD_BYTES)
        # The level and the bit of each variable, with a level's high bit first.
        self._bits = [
            (level, bit) for level, width in enumerate(self._widths) for bit in range(width)[::-1]
        ]
        names = [f"v{index}" for index in range(len(self._bits))]
        self._bdd.declare(*names)
        self._variables = dict(zip(self._bits, map(self._bdd.var, names), strict=True))
        self._steps = self._ranges = 0
        self._sliced: dict[Function, Node[bytes]] = {}

    def within(self, level: int, bounds: Iterable[bytes]) -> Function:
        """The bounds must ascend, and be cuts of the level or lie below them all."""
        flips = [bisect_right(self._cuts[level], bound) for bound in bounds]
        return self._segments(level, flips, 0, self._widths[level])

    def _segments(self, level: int, flips: list[int], first: int, width: int) -> Function:
        """Of the `2**width` segments from `first`, those with an odd number of flips up to them."""
        passed = bisect_right(flips, first)
        if passed == bisect_right(flips, first + 2**width - 1):
            return self._bdd.true if passed % 2 else self._bdd.false
        self._spend(1)
        width -= 1
        low = self._segments(level, flips, first, width)
        high = self._segments(level, flips, first + 2**width, width)
        return self._bdd.ite(self._variables[level, width], high, low)

    def combine(self, operator: str, terms: Iterable[Function]) -> Function:
        """Joins in pairs, so that a long chain does not copy a growing result for each term."""
        row = list(terms) or [self._bdd.true if operator == "and" else self._bdd.false]
        while len(row) > 1:
            pairs = zip(row[::2], row[1::2], strict=False)
            row = [self._apply(operator, *pair) for pair in pairs] + row[len(row) & ~1 :]
        return row[0]

    def _apply(self, operator: str, a: Function, b: Function) -> Function:
        result = self._bdd.apply(operator, a, b)
        if (size := result.dag_size) > MAX_BDD_NODES:
            raise TooLarge(f"it needs more than {MAX_BDD_NODES} decision nodes")
        # CUDD makes about sixteen nodes in the time of one step in Python.
        self._spend(1 + size // 16)
        return result

    def _spend(self, steps: int) -> None:
        self._steps += steps
        if self._steps > MAX_COMPILE_STEPS:
            raise TooLarge(f"it takes more than {MAX_COMPILE_STEPS} steps")

    def diagram(self, build: Callable[[], Function], accept: Leaf) -> Node[bytes]:
        try:
            self._sliced = {self._bdd.true: accept, self._bdd.false: EMPTY}
            return self._slice(build())
        except TooLarge as error:
            reason = str(error)
        except (RuntimeError, ValueError):
            # `dd` reports that CUDD reached its memory limit with one or the other.
            reason = f"it needs more than {MAX_BDD_BYTES >> 20} MiB"
        finally:
            self._sliced.clear()
            self._variables.clear()
            # Now, since the garbage collector cannot see how much memory a manager holds.
            del self._bdd
        # Raised afresh: a traceback would keep nodes alive, and they must die before the manager.
        raise TooLarge(reason)

    def _slice(self, function: Function) -> Node[bytes]:
        if (node := self._sliced.get(function)) is not None:
            return node
        level = self._bits[function.level][0]
        cuts = self._cuts[level]
        starts: list[int] = []
        exits: list[Function] = []
        pending = [(function, 0, self._widths[level])]
        while pending:
            self._spend(1)
            rest, first, width = pending.pop()
            if first > len(cuts):
                break
            tested = self._bits[rest.level] if rest.level < len(self._bits) else None
            if tested is None or tested[0] != level:
                if not exits or exits[-1] != rest:
                    starts.append(first)
                    exits.append(rest)
                continue
            width -= 1
            low = high = rest
            if tested[1] == width:
                low, high = (~rest.low, ~rest.high) if rest.negated else (rest.low, rest.high)
            pending += (high, first + 2**width, width), (low, first, width)
        self._ranges += len(exits)
        if self._ranges > MAX_RANGES:
            raise TooLarge(f"it needs more than {MAX_RANGES} ranges")
        children = [self._slice(rest) for rest in exits]
        node = branch(level, [cuts[start - 1] for start in starts[1:]], children)
        self._sliced[function] = node
        return node

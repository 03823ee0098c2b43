"""Makes rules of parsed conditions. A plain conjunction becomes one without any diagram."""

from collections.abc import Sequence

from wiresift.filters import bdd, keys
from wiresift.filters.conditions import Condition, tests_of
from wiresift.filters.diagram import EMPTY, Leaf, Node, branch, branches
from wiresift.filters.fields import Field
from wiresift.filters.filter import Filter
from wiresift.filters.rules import Hop, Rule, peel


class RuleMaker:
    """Level `i` tests `order[i]`. A field that `order` lacks may have any value."""

    def __init__(self, order: Sequence[Field | None]) -> None:
        self._order = order
        self._levels = {field: level for level, field in enumerate(order)}

    def rule(self, condition: Condition, target: Leaf) -> Rule[bytes]:
        """A range that holds one value ends at `keys.after` it. Raises `TooLarge`."""
        if (hops := self._hops(condition)) is not None:
            return hops, target
        fields = sorted({test.field for test in tests_of(condition)})
        root = Filter("", fields, bdd.reduce(condition, fields)).diagram(self._order, 0)
        done: dict[Node[bytes], Node[bytes]] = {EMPTY: EMPTY, bdd.ACCEPT: target}
        for node in branches(root):
            done[node] = branch(node.level, node.cuts, [done[child] for child in node.children])
        return peel(done[root])

    def _hops(self, condition: Condition) -> tuple[Hop[bytes], ...] | None:
        if (tests := bdd.conjoined(condition)) is None:
            return None
        hops: dict[int, tuple[bytes, ...]] = {}
        for field, bounds, _ in tests:
            level = self._levels.get(field)
            if level is None or level in hops or keys.END in bounds[:-1]:
                return None
            hops[level] = bounds[:-1] if bounds and bounds[-1] == keys.END else bounds
        return tuple(sorted(hops.items()))

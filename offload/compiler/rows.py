"""Spreads one state's ranges over a stage's three tables: exact, range and otherwise."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from wiresift.filters.diagram import EMPTY, Branch, Node
from wiresift.filters.p4_headers import QueryField

# Neighbouring values that lead the same way look like a range. So few are listed one by one.
_SHORT = 4

_Segment = tuple[int, int, Node[int]]


class Rows(NamedTuple):
    exact: list[tuple[int, Node[int]]]
    ranges: list[_Segment]
    """Both ends are included."""
    otherwise: Node[int]


def rows_of(node: Branch[int], query: QueryField, code_cuts: Sequence[int] | None = None) -> Rows:
    """With `code_cuts` the keys are codes: how many of those cuts a value has reached."""
    present = 1 << query.field.bits
    cuts, end = node.cuts, 2 * present
    if code_cuts is not None:
        cuts, end, present = tuple(bisect_right(code_cuts, c) for c in cuts), len(code_cuts) + 1, 1
    segments = [
        # The only key without the header is 0.
        (first, 0 if after == present else after - 1, child)
        for first, after, child in zip((0, *cuts), (*cuts, end), node.children, strict=True)
    ]
    otherwise = _background(segments, query.match == "exact")
    rest = [each for each in segments if each[2] is not otherwise]
    if query.match == "exact" or all(last - first < _SHORT for first, last, _ in rest):
        keys = [(key, c) for first, last, c in rest for key in _keys(first, last, present)]
        return Rows(keys, [], otherwise)
    exact = [(first, child) for first, last, child in rest if first == last]
    return Rows(exact, [each for each in rest if each[0] != each[1]], otherwise)


def _keys(first: int, last: int, present: int) -> Sequence[int]:
    return range(first, last + 1) if first else [0, *range(present, last + 1)]


def _background(segments: list[_Segment], is_exact: bool) -> Node[int]:
    """The child that needs no entries of its own. That saves most where it is `EMPTY`."""
    if is_exact:
        present = (segments[-1][1] + 1) // 2
        widths = Counter[Node[int]]()
        for first, last, child in segments:
            widths[child] += max(last + 1 - max(first, present), 0) + (first == 0)
        return max(widths, key=widths.__getitem__)
    wide = Counter(child for first, last, child in segments if last - first >= _SHORT)
    if len(wide) == 1:
        return next(iter(wide))
    counts = Counter(child for _, _, child in segments)
    counts[EMPTY] += 1
    return max(counts, key=lambda child: (counts[child], child is EMPTY))

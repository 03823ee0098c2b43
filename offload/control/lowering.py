"""Turns a filter's diagram over keys into one over slots. It may match more, never less."""

import math
from fractions import Fraction

from wiresift.filters import keys
from wiresift.filters.diagram import EMPTY, Branch, Node, branch, branches, leaf, union
from wiresift.native.fabric import slot
from wiresift.offload.control.layout import Layout, single_values

PASS = leaf([0])
MAX_RANGES = 100_000
"""Of one union while lowering."""

# Rounding keeps a number's sign, exponent and three more bits: a bound moves by an eighth at most.
_ROUNDED_CELL = 1 << 42
_MANY_CUTS = 32
_TYPE_BITS = 57


def lower(root: Node[bytes], layout: Layout, *, rounded: bool) -> Node[int]:
    """Leads to `PASS` wherever `root` leads to a subscriber. Raises `TooLarge`."""
    done: dict[Node[bytes], Node[int]] = {EMPTY: EMPTY}
    for node in branches(root):
        children = [done.get(child, PASS) for child in node.children]
        if layout.is_hashed(node.level):
            done[node] = _hashed(node, children)
        else:
            # Rounding a few single values would save nothing.
            points = 2 * sum(1 for _ in single_values(node))
            coarse = rounded and (points < len(node.cuts) or points > _MANY_CUTS)
            done[node] = _ordered(node, children, _ROUNDED_CELL if coarse else 1)
    return done.get(root, PASS)


def to_multiples(root: Node[bytes], layout: Layout, alpha: float) -> Node[bytes]:
    """Moves numeric bounds outwards to multiples of `alpha`, so that similar filters become one.

    Hashed fields, addresses and fields that are only tested for equality stay. Raises `TooLarge`.
    """
    step, done = Fraction(str(alpha)), dict[Node[bytes], Node[bytes]]()
    for node in branches(root):
        field, own = layout.fields[node.level], [done.get(each, each) for each in node.children]
        only_equality = 2 * sum(1 for _ in single_values(node)) >= len(node.cuts)
        fixed = only_equality or layout.is_hashed(node.level) or field is None or field.address
        cuts: list[bytes] = []
        children = own[:1]
        for cut, child in zip(node.cuts, own[1:], strict=True):
            low, high = (cut, cut) if fixed else _cell(cut, step)
            # All that lies in the cell goes to whichever side of the cut would take any of it.
            both = child
            while cuts and cuts[-1] > low:
                both = union(both, children.pop(), MAX_RANGES)
                high = max(high, cuts.pop())
            cuts += low, high
            children += union(children[-1], both, MAX_RANGES), child
        done[node] = branch(node.level, cuts, children)
    return done.get(root, root)


def _cell(cut: bytes, step: Fraction) -> tuple[bytes, bytes]:
    """The multiples on either side of the cut, or else the cut itself."""
    if not keys.NUMBER < cut < keys.STRING or not abs(value := keys.value_of(cut)) < 2**53:
        return cut, cut
    count = math.floor(Fraction(value) / step)
    low, high = (keys.number(float(n * step)) for n in (count, count + 1))
    return (low, high) if low < cut < high else (cut, cut)


def _either(a: Node[int], b: Node[int]) -> Node[int]:
    return union(a, b, MAX_RANGES)


def _ordered(node: Branch[bytes], lowered: list[Node[int]], width: int) -> Node[int]:
    """A cell of `width` slot values that a cut runs through takes both sides of it."""
    cuts: list[int] = []
    children = lowered[:1]
    for cut, child in zip(node.cuts, lowered[1:], strict=True):
        value = slot(cut, False)
        cell = value - value % width
        if cell == value and _is_first_of_its_slot(cut):
            cuts.append(cell)
            children.append(child)
            continue
        if cuts and cuts[-1] == cell + width:
            del cuts[-1], children[-1]
        cuts += cell, cell + width
        children += _either(children[-1], child), child
    return branch(node.level, cuts, children)


def _is_first_of_its_slot(key: bytes) -> bool:
    value = slot(key, False)
    return not value & 1 or (key.endswith(b"\0") and slot(key[:-1], False) == value - 1)


def _hashed(node: Branch[bytes], lowered: list[Node[int]]) -> Node[int]:
    """Any number or string may have any hash of its type, so only single values stay apart."""
    first_hashed = keys.NUMBER[0]
    small = [index for index, cut in enumerate(node.cuts) if cut < keys.NUMBER]
    cuts = [slot(node.cuts[index], False) for index in small]
    children = [lowered[0], *(lowered[index + 1] for index in small)]
    singles = set(single_values(node))
    bounds = [b"", *node.cuts, b"\xff"]
    for tag in (first_hashed, keys.STRING[0]):
        low, high = bytes([tag]), bytes([tag + 1])
        inside = [n for n in range(len(lowered)) if bounds[n] < high and bounds[n + 1] > low]
        others: Node[int] = EMPTY
        for index in inside:
            if index not in singles:
                others = _either(others, lowered[index])
        points: dict[int, Node[int]] = {}
        for index in singles.intersection(inside):
            value = slot(bounds[index], True)
            points[value] = _either(points.get(value, others), lowered[index])
        cuts.append(tag << _TYPE_BITS)
        children.append(others)
        for value in sorted(points):
            cuts += value, value + 1
            children += points[value], others
    return branch(node.level, cuts, children)

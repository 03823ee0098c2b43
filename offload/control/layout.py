"""Chooses which fields of a topic travel in which slots of its datagrams."""

from collections import Counter
from collections.abc import Collection, Iterator
from typing import NamedTuple
from uuid import UUID
from weakref import WeakKeyDictionary

from wiresift.filters import keys
from wiresift.filters.diagram import Branch, TooLarge, branches
from wiresift.filters.fields import Field
from wiresift.filters.filter import Filter
from wiresift.native.fabric import SLOTS, slot

_long_valued = WeakKeyDictionary[Filter, frozenset[Field]]()


class Layout(NamedTuple):
    fields: tuple[Field | None, ...]
    """One for each slot."""
    hashed: int
    """A bit for each slot that holds a hash."""

    def is_hashed(self, index: int) -> bool:
        return bool(self.hashed >> index & 1)


def choose_layout(topic: UUID, filters: Collection[Filter]) -> Layout:
    """Depends on nothing else, so a restarted controller finds its own entries again."""
    use: dict[Field, float] = {}
    exact, hashing = Counter[Field](), Counter[Field]()
    for filter_ in sorted(filters, key=lambda filter_: filter_.key):
        for field in filter_.fields:
            use[field] = use.get(field, 0) + 1 / len(filter_.fields)
            if field in filter_.exact_fields:
                if filter_ not in _long_valued:
                    _long_valued[filter_] = _fields_with_long_values(filter_)
                exact[field] += 1
                hashing[field] += field in _long_valued[filter_]
            else:
                # A hash has no order: this filter's test would be lost.
                exact[field] -= 1
                hashing[field] -= 1
    chosen = sorted(use, key=lambda field: (-use[field], field))[:SLOTS]
    # Equality first splits the filters apart early, which keeps the later stages small. Only a
    # doubling of use changes the order, since each new layout rewrites the topic's entries.
    chosen.sort(key=lambda field: (exact[field] <= 0, -int(use[field]).bit_length(), field))
    # Topics begin at different stages, so that they do not all fill the first table.
    first = topic.int % (SLOTS - len(chosen) + 1)
    fields = [None] * first + chosen + [None] * (SLOTS - first - len(chosen))
    hashed = sum(1 << (first + n) for n, field in enumerate(chosen) if hashing[field] > 0)
    return Layout(tuple(fields), hashed)


def single_values(node: Branch[bytes]) -> Iterator[int]:
    """The indexes of the children that take exactly one key."""
    for index in range(1, len(node.cuts)):
        if node.cuts[index] == keys.after(node.cuts[index - 1]):
            yield index


def _fields_with_long_values(filter_: Filter) -> frozenset[Field]:
    """Those compared with a value that an ordered slot cannot hold whole."""
    try:
        nodes = branches(filter_.diagram(filter_.fields, 0))
    except TooLarge:
        return frozenset()
    return frozenset(
        filter_.fields[node.level]
        for node in nodes
        if any(slot(node.cuts[index - 1], False) & 1 for index in single_values(node))
    )

"""Estimates, from a topic's recent records, what share of them a diagram lets through."""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import accumulate
from operator import or_
from typing import Any, TypeAlias

from wiresift.filters.diagram import Branch, Cut, Leaf, Node, branches
from wiresift.filters.filter import Filter
from wiresift.filters.matcher import Matcher, extractor
from wiresift.native import MissingSchemaError
from wiresift.native.fabric import slot
from wiresift.offload.control.layout import Layout

MAX_RECORDS = 512
MAX_BATCH_BYTES = 64 << 20
# Without records, a filter is taken to pass this share.
_PRIOR = 0.1

Batches = Sequence[tuple[int, bytes]]
"""Record batches, each with its partition."""


_Column: TypeAlias = tuple[list[Any], list[int]]
"""A field's keys or slots in order, and the records that lie before each."""


class Sample:
    """Sets of sampled records are the bits of an integer."""

    def __init__(self, size: int, columns: Sequence[_Column]) -> None:
        """`columns` has one for each level of the diagrams."""
        self.size, self.everyone = size, (1 << size) - 1
        self._columns = columns

    @staticmethod
    def column(values: Sequence[Cut]) -> _Column:
        order = sorted(range(len(values)), key=values.__getitem__)
        return [values[n] for n in order], list(accumulate((1 << n for n in order), or_, initial=0))

    def leaves(self, root: Node[Any]) -> dict[Leaf, int]:
        """The records that end in each."""
        arrivals = {root: self.everyone}
        for node in reversed(branches(root)):
            values, below = self._columns[node.level]
            edges = [0, *(below[bisect_left(values, cut)] for cut in node.cuts), self.everyone]
            for child, low, high in zip(node.children, edges, edges[1:], strict=False):
                arrivals[child] = arrivals.get(child, 0) | (low ^ high) & arrivals[node]
        return {node: found for node, found in arrivals.items() if isinstance(node, Leaf)}

    def passed(self, root: Node[Any]) -> int:
        return sum(found for leaf, found in self.leaves(root).items() if leaf.subscribers)

    def passing(self, root: Node[Any]) -> float:
        if isinstance(root, Leaf):
            return float(bool(root.subscribers))
        return (self.passed(root).bit_count() + _PRIOR) / (self.size + 1)


def sample_of(batches: Batches, layout: Layout) -> Sample:
    fields = extractor(layout.fields)
    rows = [row for n, data in batches for _, row in fields.keys(data, n, MAX_BATCH_BYTES)]
    rows = rows[:: len(rows) // MAX_RECORDS + 1]
    columns = [
        Sample.column([slot(row[index], layout.is_hashed(index)) for row in rows])
        for index in range(len(layout.fields))
    ]
    return Sample(len(rows), columns)


def shares(
    batches: Batches, filter_: Filter, layout: Layout, root: Node[int]
) -> tuple[int, int, int]:
    """How many records there are, how many match `filter_`, and how many `root` passes."""
    tables, fields = Matcher([filter_]).snapshot(), extractor(layout.fields)
    records = matches = passed = 0
    for partition, data in batches:
        try:
            scan = tables.scan(data, partition, 0, max_output_bytes=MAX_BATCH_BYTES)
        except MissingSchemaError:
            continue
        records += scan.records
        matches += scan.counts.get(filter_.key, 0)
        for _, row in fields.keys(data, partition, MAX_BATCH_BYTES):
            node = root
            while isinstance(node, Branch):
                value = slot(row[node.level], layout.is_hashed(node.level))
                node = node.children[bisect_left(node.cuts, value + 1)]
            passed += bool(node.subscribers)
    return records, matches, passed

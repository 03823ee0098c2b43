"""Estimates, from a topic's recent records, what share of them a diagram lets through."""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import accumulate
from operator import or_

from wiresift.filters.diagram import Branch, Leaf, Node, branches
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


class Sample:
    """Sets of sampled records are the bits of an integer."""

    def __init__(self, batches: Batches, layout: Layout) -> None:
        fields = extractor(layout.fields)
        rows = [
            row
            for partition, data in batches
            for _, row in fields.keys(data, partition, MAX_BATCH_BYTES)
        ]
        rows = rows[:: len(rows) // MAX_RECORDS + 1]
        self._size = len(rows)
        self._columns: list[tuple[list[int], list[int]]] = []
        for index in range(len(layout.fields)):
            hashed = layout.is_hashed(index)
            column = sorted((slot(row[index], hashed), 1 << n) for n, row in enumerate(rows))
            below = list(accumulate((bit for _, bit in column), or_, initial=0))
            self._columns.append(([value for value, _ in column], below))

    def passing(self, root: Node[int]) -> float:
        if isinstance(root, Leaf):
            return float(bool(root.subscribers))
        everyone = 2**self._size - 1
        passed: dict[Branch[int], int] = {}
        for node in branches(root):
            values, below = self._columns[node.level]
            edges = [0, *(below[bisect_left(values, cut)] for cut in node.cuts), everyone]
            passed[node] = 0
            for child, low, high in zip(node.children, edges, edges[1:], strict=False):
                if isinstance(child, Branch):
                    passed[node] |= (low ^ high) & passed[child]
                elif child.subscribers:
                    passed[node] |= low ^ high
        return (passed[root].bit_count() + _PRIOR) / (self._size + 1)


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

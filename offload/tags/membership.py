"""Encodes known sets of attributes as short tags with no false positives, after MEME.

A tag is a few sub-tags, and an attribute is one ternary match on one of them. Within a sub-tag,
attributes that never occur together are in different clusters and share bits: a cluster has an id,
as short as its size needs, and then a bitmap. An ancestor, which is in every set of its cluster, is
only that id. Siblings, which always occur together, have the same match. A bridging attribute,
which would join clusters into one too wide for the sub-tag, is left for the next.
"""

import heapq
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence, Set
from functools import reduce
from operator import or_
from typing import Generic, NamedTuple, TypeVar

Attribute = TypeVar("Attribute", bound=Hashable)


class Match(NamedTuple):
    value: int
    mask: int
    alone: int
    """The sub-tag of a set that has the attribute and nothing below it."""


class Subtag(NamedTuple, Generic[Attribute]):
    bits: int
    empty: int
    matches: Mapping[Attribute, Match]
    spare: bool = False
    """A plain bitmap, of the attributes that later sets displaced."""

    def attempt(self, row: Set[Attribute]) -> tuple[int, list[Attribute]]:
        """A value for the row, and the attributes about which that is wrong."""
        own = [self.matches[each] for each in row if each in self.matches]
        value = max(own, key=lambda m: (m.mask.bit_count(), m)).alone if own else self.empty
        value = reduce(or_, (match.value for match in own), value)
        wrong = [a for a, m in self.matches.items() if (value & m.mask == m.value) != (a in row)]
        return value, wrong


class Encoding(NamedTuple, Generic[Attribute]):
    subtags: tuple[Subtag[Attribute], ...]

    @property
    def bits(self) -> int:
        return sum(subtag.bits for subtag in self.subtags)

    @property
    def memory_bits(self) -> int:
        """With a table for each sub-tag, a match is only as wide as its own."""
        return sum(subtag.bits * len(subtag.matches) for subtag in self.subtags)

    def tag(self, row: Set[Attribute]) -> tuple[int, ...] | None:
        """`None` if no tag stands for exactly this set."""
        attempts = [subtag.attempt(row) for subtag in self.subtags]
        if self.unknown(row) or any(wrong for _, wrong in attempts):
            return None
        return tuple(value for value, _ in attempts)

    def unknown(self, row: Set[Attribute]) -> list[Attribute]:
        return [a for a in row if not any(a in subtag.matches for subtag in self.subtags)]


class _Cluster(NamedTuple):
    """A column is the set of rows that have an attribute, as the bits of a number."""

    rows: int
    columns: tuple[int, ...]
    bits: int
    below: tuple["_Cluster", ...] | None
    """Under its ancestor. Without one, it is a bitmap."""


def encode(rows: Iterable[Sequence[Attribute]], subtag_bits: int) -> Encoding[Attribute]:
    columns: dict[Attribute, int] = defaultdict(int)
    for number, row in enumerate(rows):
        for attribute in row:
            columns[attribute] |= 1 << number
    siblings: dict[int, list[Attribute]] = defaultdict(list)
    for attribute, column in columns.items():
        siblings[column].append(attribute)
    subtags, left = [], list(siblings)
    while left:
        clusters, left = _fill(left, subtag_bits)
        bits, matches = _bits(clusters, with_empty=True), dict[int, Match]()
        empty = _assign(clusters, 0, 2**bits - 1, matches)
        named = {each: match for column, match in matches.items() for each in siblings[column]}
        subtags.append(Subtag(bits, empty, named))
    return Encoding(tuple(subtags))


def extended(
    encoding: Encoding[Attribute], rows: Collection[Sequence[Attribute]], subtag_bits: int
) -> Encoding[Attribute] | None:
    """Makes room for more rows by moving a few attributes to the spare sub-tag. No other match
    changes. `rows` has the old ones too. `None` once the spare is full.
    """
    subtags = [subtag for subtag in encoding.subtags if not subtag.spare]
    moved = [each for subtag in encoding.subtags if subtag.spare for each in subtag.matches]
    known = {each for subtag in encoding.subtags for each in subtag.matches}
    moved += dict.fromkeys(each for row in rows for each in row if each not in known)
    for index, subtag in enumerate(subtags):
        while wrong := next(filter(None, (_in_the_way(subtag, row) for row in rows)), None):
            moved += wrong
            if len(moved) > subtag_bits:
                return None
            kept = {each: match for each, match in subtag.matches.items() if each not in wrong}
            subtags[index] = subtag = subtag._replace(matches=kept)
    if moved:
        bitmap = {each: Match(1 << n, 1 << n, 1 << n) for n, each in enumerate(moved)}
        subtags.append(Subtag(len(moved), 0, bitmap, spare=True))
    return Encoding(tuple(subtags)) if len(moved) <= subtag_bits else None


def _in_the_way(subtag: Subtag[Attribute], row: Sequence[Attribute]) -> list[Attribute]:
    """The fewest that are easily found: one of the row's own, if that is enough."""
    members = frozenset(row)
    if not (wrong := subtag.attempt(members)[1]):
        return []
    own = [each for each in row if each in subtag.matches]
    enough = (each for each in own if set(subtag.attempt(members - {each})[1]) <= {each})
    return [next(enough, own[-1] if own else wrong[0])]


def _fill(columns: list[int], most_bits: int) -> tuple[list[_Cluster], list[int]]:
    """Takes next what uses the fewest values and meets the fewest others. The rest are bridges."""
    waiting = sorted((0, sum(1 for b in columns if a & b), a) for a in columns)
    clusters: list[_Cluster] = []
    bridges = []
    while waiting:
        _, degree, column = heapq.heappop(waiting)
        joined = (each for c in clusters if c.rows & column for each in c.columns)
        trial = [*(c for c in clusters if not c.rows & column), _cluster((*joined, column))]
        cost = (_values(trial) - _values(clusters)) * degree
        if waiting and cost > waiting[0][0]:
            heapq.heappush(waiting, (cost, degree, column))
        elif _bits(trial, with_empty=True) <= most_bits:
            clusters = trial
        else:
            bridges.append(column)
    return clusters, bridges


def _values(clusters: Sequence[_Cluster]) -> int:
    return sum(1 << cluster.bits for cluster in clusters)


def _cluster(columns: tuple[int, ...]) -> _Cluster:
    rows = reduce(or_, columns)
    if rows not in columns:
        return _Cluster(rows, columns, len(columns), None)
    groups: dict[int, tuple[int, ...]] = {}
    for column in (each for each in columns if each != rows):
        joined = [each for key in list(groups) if key & column for each in groups.pop(key)]
        groups[reduce(or_, joined, column)] = (*joined, column)
    below = tuple(map(_cluster, groups.values()))
    return _Cluster(rows, columns, _bits(below, with_empty=reduce(or_, groups, 0) != rows), below)


def _bits(clusters: Sequence[_Cluster], *, with_empty: bool) -> int:
    """By Kraft's inequality. Any bitmap's zero can stand for none of the clusters."""
    with_empty &= all(cluster.below is not None for cluster in clusters)
    return (_values(clusters) + with_empty - 1).bit_length()


def _assign(clusters: Sequence[_Cluster], start: int, ones: int, matches: dict[int, Match]) -> int:
    """Gives each cluster an aligned block of values. Returns a value that is none of them."""
    zeros = []
    for cluster in sorted(clusters, key=lambda cluster: -cluster.bits):
        prefix = ones >> cluster.bits << cluster.bits
        if cluster.below is None:
            zeros.append(start)
            for n, column in enumerate(cluster.columns):
                matches[column] = Match(start | 1 << n, prefix | 1 << n, start | 1 << n)
        else:
            matches[cluster.rows] = Match(
                start, prefix, _assign(cluster.below, start, ones, matches)
            )
        start += 1 << cluster.bits
    return zeros[0] if zeros else start & ones

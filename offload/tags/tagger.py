"""What an origin needs to tag a topic's records, and the tags that it makes of that."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from wiresift.filters.filter import Filter
from wiresift.filters.matcher import Tables
from wiresift.offload.routing.trees import Tree
from wiresift.offload.tags.bloom import BloomTags, VirtualLink
from wiresift.offload.tags.membership import Encoding
from wiresift.offload.topology import Port

SUBTAGS, SUBTAG_BITS = 4, 32
_FLAG_BLOOM, _FLAG_MEMBERSHIP = 2, 4
_REMEMBERED_SETS = 16_384
_SLOT = 2**64 - 1

Way: TypeAlias = Sequence[tuple[int, Sequence[int]] | None]
"""The flags and the slots of each copy of a record. `None` leaves it to the switches' tables."""
Decisions: TypeAlias = tuple[int, bool, list[Way], list[int]]
"""As a `Publisher` takes them."""


class Wanted(NamedTuple):
    filter: Filter
    hosts: frozenset[str]
    in_tables: bool


class Codebook(NamedTuple):
    """Of one origin."""

    tree: Tree
    membership: Encoding[Port] | None = None
    """Its attributes are the tree's links: one for each subscriber, and those above them."""
    backup: bool = False


class Tagging(NamedTuple):
    wanted: Mapping[str, Wanted]
    """All of the topic's filters by key, as the origin sends only what some filter matches."""
    books: Mapping[str, Codebook]
    virtual: tuple[VirtualLink, ...]
    max_fill: float
    by_membership: bool
    """A set of hosts that has no membership tag still gets a Bloom tag."""


class Tagger:
    """Making one takes time: use a thread."""

    def __init__(self, tagging: Tagging, origin: str, generation: int, tables: Tables) -> None:
        """`tables` match the wanted filters."""
        book = tagging.books.get(origin) or Codebook(Tree({}, {}))
        self._book, self._generation, self._tables = book, generation, tables
        self._wanted = {int(key, 16): wanted for key, wanted in tagging.wanted.items()}
        self._bloom = BloomTags(book.tree, tagging.virtual, tagging.max_fill)
        self._membership = book.membership if tagging.by_membership else None
        self._ways: dict[frozenset[str], Way] = {}
        self._to_all = self._make_way(hosts_of(tagging.wanted.values()))

    def for_marks(self) -> Decisions:
        return self._generation, self._book.backup, [self._to_all], []

    def for_records(self, data: bytes, partition: int) -> tuple[Decisions, int]:
        """Also counts the unreadable values. Raises `BatchError`."""
        sets, picks, unreadable = self._tables.match_sets(data, partition)
        ways = [self._to_all, *(self._way([self._wanted[key] for key in keys]) for keys in sets)]
        return (self._generation, self._book.backup, ways, [n + 1 for n in picks]), unreadable

    def _way(self, matched: list[Wanted]) -> Way:
        if all(wanted.in_tables for wanted in matched):
            return [None] if matched else []
        if (hosts := hosts_of(matched)) not in self._ways:
            if len(self._ways) >= _REMEMBERED_SETS:
                self._ways.clear()
            self._ways[hosts] = self._make_way(hosts)
        return self._ways[hosts]

    def _make_way(self, hosts: frozenset[str]) -> Way:
        links = self._book.tree.links(hosts)
        if links and self._membership and (subtags := self._membership.tag(links)):
            return [(_FLAG_MEMBERSHIP, self._slots((*subtags, *[0] * SUBTAGS)[:SUBTAGS], 0))]
        return [
            (_FLAG_BLOOM, self._slots([bits >> 64 * n & _SLOT for n in range(4)], candidate))
            for candidate, bits in self._bloom.tags(hosts)
        ]

    def _slots(self, tag: Sequence[int], candidate: int) -> list[int]:
        return [*tag, self._generation, candidate, 0, 0]


def hosts_of(wanted: Collection[Wanted]) -> frozenset[str]:
    return frozenset[str]().union(*(each.hosts for each in wanted))

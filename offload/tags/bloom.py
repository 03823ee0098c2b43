"""Writes a delivery tree as a Bloom filter of link ids, after LIPSIN.

A link's ids follow from its name, so a switch holds them whoever subscribes. Each link has several,
which gives as many candidate filters for a tree. A virtual link is one id for a whole tree.
"""

import hashlib
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache, reduce
from operator import or_
from typing import NamedTuple, TypeAlias

from wiresift.offload.routing.trees import Tree
from wiresift.offload.topology import Port

BITS = 256
BITS_OF_A_LINK = 5
CANDIDATES = 8
VIRTUAL_LINKS_ON_A_PORT = 2

VirtualLink: TypeAlias = frozenset[Port]

_ALL_BITS = (1 << BITS) - 1


class BloomTag(NamedTuple):
    candidate: int
    bits: int


def _make_ids(link: Port | VirtualLink) -> int:
    """Those of all candidates, side by side. They are part of the datagram's format."""
    name = str(link) if isinstance(link, Port) else " ".join(map(str, sorted(link)))
    ids = 0
    for candidate in range(CANDIDATES):
        positions = dict.fromkeys(hashlib.blake2b(f"{candidate} {name}".encode()).digest())
        ids |= sum(1 << at for at in list(positions)[:BITS_OF_A_LINK]) << candidate * BITS
    return ids


# Apart, since a virtual link can be large and soon out of use.
_port_ids, _virtual_ids = lru_cache(1 << 16)(_make_ids), lru_cache(64)(_make_ids)


def _of(ids: int, candidate: int) -> int:
    return ids >> candidate * BITS & _ALL_BITS


def link_ids(port: Port, virtual: Iterable[VirtualLink], candidate: int) -> list[int]:
    """The port's own, and those of the virtual links that cross it."""
    ids = [_port_ids(port), *(_virtual_ids(link) for link in virtual if port in link)]
    return [_of(each, candidate) for each in ids]


class BloomTags:
    def __init__(
        self,
        tree: Tree,
        virtual: Sequence[VirtualLink],
        max_fill: float,
        candidates: int = CANDIDATES,
    ) -> None:
        self._tree = tree
        self._virtual = virtual
        self._most_bits = max_fill * BITS
        self._candidates = range(candidates)
        self._tests: dict[tuple[str, int], list[tuple[Port, list[int]]]] = {}

    def tags(self, hosts: Collection[str]) -> list[BloomTag]:
        """Together they reach the hosts. Only the path to a single host may be over the limit."""
        links = self._tree.links(hosts)
        if self._within_limit(links):
            return [self._best(links)]
        parts: list[frozenset[Port]] = []
        for path in sorted(filter(None, map(self._tree.path, hosts))):
            if parts and self._within_limit(joined := parts[-1].union(path)):
                parts[-1] = joined
            else:
                parts.append(frozenset(path))
        return [self._best(part) for part in parts]

    def crossed(self, tag: BloomTag) -> list[Port]:
        """The links that the switches will send it on."""
        found, lacks, switches = [], ~tag.bits, list(self._tree.feeds)[:1]
        for switch in switches:
            for port, ids in self._tests_at(switch, tag.candidate):
                if not all(each & lacks for each in ids):
                    found.append(port)
                    if port in self._tree.leads_to:
                        switches.append(self._tree.leads_to[port])
        return found

    def _tests_at(self, switch: str, candidate: int) -> list[tuple[Port, list[int]]]:
        if (switch, candidate) not in self._tests:
            self._tests[switch, candidate] = [
                (port, link_ids(port, self._virtual, candidate))
                for port in self._tree.children[switch]
            ]
        return self._tests[switch, candidate]

    def _by_fill(self, links: frozenset[Port]) -> list[BloomTag]:
        used = [link for link in self._virtual if link <= links]
        ids = reduce(or_, [*map(_virtual_ids, used), *map(_port_ids, links.difference(*used))], 0)
        tags = (BloomTag(candidate, _of(ids, candidate)) for candidate in self._candidates)
        return sorted(tags, key=lambda tag: tag.bits.bit_count())

    def _within_limit(self, links: frozenset[Port]) -> list[BloomTag]:
        found = self._by_fill(links) if links else []
        return [tag for tag in found if tag.bits.bit_count() <= self._most_bits]

    def _best(self, links: frozenset[Port]) -> BloomTag:
        """The candidate that crosses the fewest links."""
        tried = []
        for tag in self._within_limit(links) or self._by_fill(links):
            if (crossings := len(self.crossed(tag))) == len(links):
                return tag
            tried.append((crossings, tag))
        return min(tried)[1]

"""Chooses each topic's kind of tag, and the virtual links, by what recent records would cost.

The cost of a record is the links that its copies cross, the origin's own included.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import NamedTuple, TypeAlias
from uuid import UUID

from wiresift.filters.matcher import Matcher
from wiresift.native import BatchError
from wiresift.offload.routing.trees import Tree
from wiresift.offload.tags import membership
from wiresift.offload.tags.bloom import VIRTUAL_LINKS_ON_A_PORT, BloomTags, VirtualLink
from wiresift.offload.tags.membership import Encoding
from wiresift.offload.tags.tagger import SUBTAG_BITS, SUBTAGS, Codebook, Tagging, Wanted, hosts_of
from wiresift.offload.topology import Port, RoutingSettings

MAX_VIRTUAL_LINKS = 16
MAX_MEASURED_SETS = 512
"""Of one topic: the most frequent."""
MAX_KNOWN_SETS = 2048
"""Of one origin: the latest."""

# A tree gets a virtual link at this share of the records, and keeps it down to the second.
_BUSY, _STILL_BUSY = 0.05, 0.01
# Membership tags take entries and upkeep, so they must save this share of the cost.
_LEAST_SAVED = 0.01
# Watermarks go to all of a topic's hosts. They count as this share of its records.
_WATERMARKS = 0.1

_Shares: TypeAlias = dict[frozenset[str], float]
"""How a topic's tagged records divide among sets of hosts."""


class Load(NamedTuple):
    wanted: Mapping[str, Wanted]
    batches: Iterable[tuple[int, bytes]]
    """Recent ones, each with its partition."""
    bytes_per_second: float


class Costs(NamedTuple):
    """Of a record, on average."""

    least: float
    bloom: float
    membership: float | None
    """`None` if it was not needed, or does not fit."""


class _Known(NamedTuple):
    rows: list[tuple[Port, ...]]
    encoding: Encoding[Port]


class Chooser:
    """Remembers its last choice. One thread at a time may use it."""

    def __init__(self, settings: RoutingSettings) -> None:
        self.costs: dict[UUID, Costs] = {}
        self._settings = settings
        self._matchers: dict[UUID, Matcher] = {}
        self._virtual: tuple[VirtualLink, ...] = ()
        self._known: dict[str, _Known] = {}
        self._by_membership: set[UUID] = set()

    def choose(self, loads: Mapping[UUID, Load], trees: Mapping[str, Tree]) -> dict[UUID, Tagging]:
        kind, max_fill = self._settings.tags, self._settings.max_fill
        self._matchers = {topic: self._matchers.get(topic) or Matcher() for topic in loads}
        shares = {topic: _shares(load, self._matchers[topic]) for topic, load in loads.items()}
        self._virtual = self._busy_trees(loads, shares, trees)
        blooms = {o: BloomTags(tree, self._virtual, max_fill) for o, tree in trees.items()}

        def cost(topic: UUID, encodings: Mapping[str, Encoding[Port]] | None) -> float:
            total = 0.0
            for origin, tree in trees.items():
                for hosts, share in shares[topic].items():
                    links, encoding = tree.links(hosts), (encodings or {}).get(origin)
                    exact = encodings is None or (encoding and encoding.tag(links) is not None)
                    total += share * (_least(links) if exact else _cost(blooms[origin], hosts))
            return total / len(trees)

        costs = {topic: Costs(cost(topic, None), cost(topic, {}), None) for topic in loads}

        def pays(topic: UUID, instead: float) -> bool:
            saving = 0 if topic in self._by_membership else _LEAST_SAVED
            cheaper = instead <= costs[topic].bloom * (1 - saving)
            return kind == "membership" or (kind == "auto" and cheaper)

        hopeful = [topic for topic in loads if pays(topic, costs[topic].least)]
        self._encode([hosts for topic in hopeful for hosts in shares[topic]], trees)
        encodings = {origin: known.encoding for origin, known in self._known.items()}
        exact = {topic: cost(topic, encodings) for topic in hopeful if encodings}
        self._by_membership = {topic for topic, instead in exact.items() if pays(topic, instead)}
        self.costs = {topic: costs[topic]._replace(membership=exact.get(topic)) for topic in loads}
        books = {
            origin: Codebook(tree, encodings.get(origin) if self._by_membership else None)
            for origin, tree in trees.items()
        }
        return {
            topic: Tagging(
                load.wanted, books, self._virtual, max_fill, topic in self._by_membership
            )
            for topic, load in loads.items()
        }

    def _busy_trees(
        self, loads: Mapping[UUID, Load], shares: Mapping[UUID, _Shares], trees: Mapping[str, Tree]
    ) -> tuple[VirtualLink, ...]:
        """Those on which plain tags waste the most."""
        rates = {topic: load.bytes_per_second + 1 for topic, load in loads.items()}
        total, waste = sum(rates.values()), dict[VirtualLink, float]()
        for tree in trees.values():
            plain = BloomTags(tree, (), self._settings.max_fill)
            for topic, load in loads.items():
                everyone = hosts_of(load.wanted.values()), _WATERMARKS
                for hosts, share in (everyone, *shares[topic].items()):
                    links, share = tree.links(hosts), share * rates[topic] / total
                    if share >= (_STILL_BUSY if links in self._virtual else _BUSY):
                        extra = _cost(plain, hosts) - _least(links)
                        waste[links] = waste.get(links, 0) + share * extra
        chosen: list[VirtualLink] = []
        used = Counter[Port]()
        for links in sorted(waste, key=lambda links: (links not in self._virtual, -waste[links])):
            if waste[links] and all(used[port] < VIRTUAL_LINKS_ON_A_PORT for port in links):
                chosen.append(links)
                used.update(links)
        return tuple(sorted(chosen[:MAX_VIRTUAL_LINKS], key=sorted))

    def _encode(self, sets: list[frozenset[str]], trees: Mapping[str, Tree]) -> None:
        before, self._known = self._known, {}
        for origin, tree in trees.items() if sets else ():
            rows = [tuple(sorted(tree.links(hosts))) for hosts in sets][:MAX_KNOWN_SETS]
            old, encoding = before.get(origin), None
            if old and all(old.encoding.tag(set(row)) is not None for row in rows):
                encoding, rows = old.encoding, old.rows
            elif old:
                both = list(dict.fromkeys(rows + old.rows))[:MAX_KNOWN_SETS]
                encoding = membership.extended(old.encoding, both, SUBTAG_BITS)
                rows = both if _fits(encoding) else rows
            if not _fits(encoding):
                encoding = membership.encode(rows, SUBTAG_BITS)
            if encoding and _fits(encoding):
                self._known[origin] = _Known(rows, encoding)


def _fits(encoding: Encoding[Port] | None) -> bool:
    return encoding is not None and 0 < len(encoding.subtags) <= SUBTAGS


def _least(links: frozenset[Port]) -> int:
    return len(links) + bool(links)


def _cost(bloom: BloomTags, hosts: frozenset[str]) -> int:
    return sum(len(bloom.crossed(tag)) + 1 for tag in bloom.tags(hosts))


def _shares(load: Load, matcher: Matcher) -> _Shares:
    """Each filter counts once by itself too, so that its hosts are a known set from the start."""
    counts = Counter(each.hosts for each in load.wanted.values() if not each.in_tables)
    tables = matcher.only(each.filter for each in load.wanted.values())
    for partition, data in load.batches:
        with suppress(BatchError):
            sets, picks, _ = tables.match_sets(data, partition)
            for pick, count in Counter(picks).items():
                matched = [load.wanted[f"{key:032x}"] for key in sets[pick]]
                if not all(each.in_tables for each in matched):
                    counts[hosts_of(matched)] += count
    frequent = dict(counts.most_common(MAX_MEASURED_SETS))
    total = sum(frequent.values())
    return {hosts: count / total for hosts, count in frequent.items()}

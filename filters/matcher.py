"""Matches a topic's records against all of its filters in one pass."""

import threading
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from wiresift.filters.bdd import ACCEPT, ranges_by_child
from wiresift.filters.conditions import Bounds
from wiresift.filters.diagram import Branch, Node, branches
from wiresift.filters.fields import Field
from wiresift.filters.filter import Filter
from wiresift.filters.limits import MAX_BATCH_BYTES, MAX_OUTPUT_BYTES
from wiresift.filters.routes import routes_of
from wiresift.native.matching import Extractor, Scan, State, match_sets, scan

__all__ = ["Matcher", "Scan", "Tables", "extractor", "lone_state"]

_Label: TypeAlias = tuple[int, Bounds]
_Edge: TypeAlias = tuple[int, Sequence[bytes], State]


def extractor(fields: Sequence[Field | None]) -> Extractor:
    """Slot `i` takes `fields[i]`."""
    formats = list(dict.fromkeys(field.format for field in fields if field and field.format))

    def native(field: Field) -> tuple[str, list[bytes | int], int | None]:
        path = [step.encode() if isinstance(step, str) else step for step in field.path]
        return field.origin, path, formats.index(field.format) if field.format else None

    decoders = [each.decoder for each in formats]
    return Extractor([native(field) if field else None for field in fields], decoders)


def lone_state(filter_: Filter) -> State:
    """The tables of one filter that tests something. Slot `i` is `filter_.fields[i]`."""
    root = filter_.diagram(filter_.fields, 0)
    assert isinstance(root, Branch)
    return State([], _own_edges(root, range(len(filter_.fields)), filter_.key))


@dataclass(frozen=True, slots=True)
class Tables:
    """A matcher's filters at one moment. Any number of threads may scan with it."""

    extractor: Extractor
    root: State

    def scan(
        self,
        data: bytes | bytearray | memoryview,
        partition: int,
        start_offset: int,
        end_offset: int = 2**63 - 1,
        *,
        max_output_bytes: int = MAX_OUTPUT_BYTES,
        max_batch_bytes: int = MAX_BATCH_BYTES,
        check_crcs: bool = True,
    ) -> Scan:
        """Filters the record batches in `data`, without the GIL. Results are by `Filter.key`.

        It may stop early: at a cut or damaged batch, or when a limit is reached. Go on from the
        result's `end_offset`. Raises `BatchError` if it can decide nothing.
        """
        limits = max_output_bytes, max_batch_bytes, check_crcs
        return scan(self.extractor, self.root, data, partition, (start_offset, end_offset), limits)

    def match_sets(self, data: bytes, partition: int) -> tuple[list[list[int]], list[int], int]:
        """The distinct sets of filters that records match, and the index of each record's set.

        Last comes the count of unreadable values. A filter is its key as a number, and markers are
        left out. Raises `BatchError`.
        """
        return match_sets(self.extractor, self.root, data, partition, MAX_BATCH_BYTES)


class _Fork:
    """A node in the tree of all routes. `state` is its native form, until a route changes."""

    __slots__ = ("children", "ends", "state")

    def __init__(self) -> None:
        self.children: dict[_Label, _Fork] = {}
        # The filters whose routes end here: with a match, or with edges into their own states.
        self.ends: dict[str, list[_Edge]] = {}
        self.state: State | None = None

    def freeze(self) -> State:
        if self.state is None:
            edges: list[_Edge] = [
                (slot, bounds, child.state or child.freeze())
                for (slot, bounds), child in self.children.items()
            ]
            edges += (edge for own in self.ends.values() for edge in own)
            self.state = State([key for key, own in self.ends.items() if not own], edges)
        return self.state

    def attach(self, path: Sequence[_Label], key: str, own: list[_Edge]) -> None:
        self.state = None
        if not path:
            self.ends[key] = own
            return
        if path[0] not in self.children:
            self.children[path[0]] = _Fork()
        self.children[path[0]].attach(path[1:], key, own)

    def detach(self, path: Sequence[_Label], key: str) -> None:
        self.state = None
        if not path:
            del self.ends[key]
            return
        child = self.children[path[0]]
        child.detach(path[1:], key)
        if not child.children and not child.ends:
            del self.children[path[0]]


class _Slots:
    """Gives each field in use a slot, which it keeps until its last filter leaves."""

    def __init__(self) -> None:
        self._fields: list[Field | None] = []
        self._slots: dict[Field, int] = {}
        self._users: Counter[Field] = Counter()
        self._free: list[int] = []
        self._extractor: Extractor | None = None

    def take(self, field: Field) -> int:
        if field not in self._slots:
            if not self._free:
                self._free.append(len(self._fields))
                self._fields.append(None)
            self._slots[field] = slot = self._free.pop()
            self._fields[slot], self._extractor = field, None
        self._users[field] += 1
        return self._slots[field]

    def release(self, field: Field) -> None:
        self._users[field] -= 1
        if not self._users[field]:
            del self._users[field]
            self._free.append(slot := self._slots.pop(field))
            self._fields[slot] = self._extractor = None

    def freeze(self) -> Extractor:
        self._extractor = self._extractor or extractor(self._fields)
        return self._extractor


class Matcher:
    """One topic's filters. Equal filters are matched once, and counted. Thread-safe."""

    def __init__(self, filters: Iterable[Filter] = ()) -> None:
        self._lock = threading.Lock()
        self._root = _Fork()
        self._slots = _Slots()
        self._users: Counter[str] = Counter()
        self._paths: dict[str, list[tuple[_Label, ...]]] = {}
        self._tables: Tables | None = None
        self._chosen: dict[str, Filter] = {}
        for filter_ in filters:
            self.add(filter_)

    def __len__(self) -> int:
        return len(self._paths)

    def __contains__(self, filter_: Filter) -> bool:
        return filter_.key in self._paths

    def add(self, filter_: Filter) -> None:
        # Outside the lock, so that a costly filter holds up no other.
        routes = routes_of(filter_)
        key = filter_.key
        with self._lock:
            self._users[key] += 1
            if key in self._paths:
                return
            slots = [self._slots.take(field) for field in filter_.fields]
            self._paths[key] = []
            for hops, rest in routes:
                path = tuple((slots[level], bounds) for level, bounds in hops)
                own = _own_edges(rest, slots, key) if isinstance(rest, Branch) else []
                self._root.attach(path, key, own)
                self._paths[key].append(path)
            self._tables = None

    def remove(self, filter_: Filter) -> None:
        """Undoes one `add`. Raises `KeyError` if there was none."""
        key = filter_.key
        with self._lock:
            paths = self._paths[key]
            self._users[key] -= 1
            if self._users[key]:
                return
            del self._users[key], self._paths[key]
            for path in paths:
                self._root.detach(path, key)
            for field in filter_.fields:
                self._slots.release(field)
            self._tables = None

    def only(self, filters: Iterable[Filter]) -> Tables:
        """Puts these in the place of those of the last call. One thread at a time may call it."""
        before, self._chosen = self._chosen, {filter_.key: filter_ for filter_ in filters}
        for key, filter_ in self._chosen.items():
            if before.pop(key, None) is None:
                self.add(filter_)
        for filter_ in before.values():
            self.remove(filter_)
        return self.snapshot()

    def snapshot(self) -> Tables:
        """Rebuilds only the states on the routes that changed since the last call."""
        with self._lock:
            self._tables = self._tables or Tables(self._slots.freeze(), self._root.freeze())
            return self._tables


def _own_edges(root: Branch[bytes], slots: Sequence[int], key: str) -> list[_Edge]:
    """Makes a state of each branch below `root`, and returns the edges that leave `root`."""
    states: dict[Node[bytes], State] = {ACCEPT: State([key], [])}
    edges: list[_Edge] = []
    for node in branches(root):
        ways = ranges_by_child(node).items()
        edges = [(slots[node.level], bounds, states[child]) for child, bounds in ways]
        states[node] = State([], edges)
    return edges

"""Works out the entries that a plan needs, keeping as many as it can of those on the switch."""

from collections import Counter, defaultdict
from collections.abc import Container, Iterator, Mapping
from itertools import count

from wiresift.filters.diagram import Branch, Leaf, Node, branches
from wiresift.offload import tables
from wiresift.offload.control.routes import Route
from wiresift.offload.tables import Contents, Key

LAST_ID = 2**32 - 1

_Rows = frozenset[tuple[int, int, int]]
"""The first and last slot value and the next state, for each entry of a state."""


class Ids:
    """Goes round its range, so that an id is long gone from the switch when it comes up again."""

    def __init__(self, last: int, after: int = 0) -> None:
        self._numbers: Iterator[int] = (n % last + 1 for n in count(after))

    def fresh(self, taken: Container[int]) -> int:
        return next(number for number in self._numbers if number not in taken)


class Numbering:
    """Of one switch."""

    def __init__(self) -> None:
        self.states = Ids(LAST_ID)
        self.groups = Ids(tables.GROUP_OF_ALL_PORTS - 1)


def matching_entries(
    present: Contents, channels: Mapping[int, tuple[Route, int]], numbering: Numbering
) -> Contents:
    """`channels` gives each channel's route and generation."""
    builder = _Builder(present, numbering)
    for channel, (route, generation) in channels.items():
        builder.add_channel(channel, route, generation)
    return builder.wanted


class _Builder:
    def __init__(self, present: Contents, numbering: Numbering) -> None:
        self.wanted: Contents = {}
        self._present = present
        self._numbering = numbering
        self._numbered: dict[Node[int], int] = {}
        self._groups: dict[tuple[int, ...], int] = {}
        self._leaves: dict[tuple[int, ...], int] = {}
        self._keys: dict[tuple[str, int], list[Key]] = defaultdict(list)
        self._references = Counter[int]()
        self._taken_states: set[int] = set()
        self._taken_groups: set[int] = set()
        for key, parameters in present.items():
            self._note(key, parameters)
        self._taken_states.update(self._references)
        self._states = {
            (table, frozenset((*key.match[1:], *present[key]) for key in keys)): state
            for (table, state), keys in self._keys.items()
        }
        self._claimed: set[int] = {tables.STATE_DROP}

    def _note(self, key: Key, parameters: tuple[int, ...]) -> None:
        number = key.match[0]
        if key.table == tables.GROUPS and number != tables.GROUP_OF_ALL_PORTS:
            self._groups[parameters] = number
            self._taken_groups.add(number)
        elif key.table == tables.LEAVES:
            self._leaves[parameters] = number
            self._taken_states.add(number)
            self._taken_groups.add(parameters[0])
        elif key.table == tables.CHANNELS:
            self._references[parameters[0]] += 1
            self._taken_groups.add(parameters[2])
        elif key.table in tables.STAGES:
            self._keys[key.table, number].append(key)
            self._taken_states.add(number)
            self._references[parameters[0]] += 1

    def add_channel(self, channel: int, route: Route, generation: int) -> None:
        key = Key(tables.CHANNELS, (channel,))
        old_root = self._present.get(key, (None,))[0]
        for node in branches(route.root):
            if node not in self._numbered:
                self._add_state(node, old_root if node is route.root else None)
        self.wanted[key] = (self._number(route.root), generation, *self._delivery(route.ports))

    def _number(self, node: Node[int]) -> int:
        if isinstance(node, Leaf) and node not in self._numbered:
            if not node.subscribers:
                return tables.STATE_DROP
            delivery = self._delivery(node.subscribers)
            state = self._claim(node, self._leaves.get(delivery))
            self.wanted[Key(tables.LEAVES, (state,))] = delivery
        return self._numbered[node]

    def _claim(self, node: Node[int], state: int | None) -> int:
        if state is None or state in self._claimed:
            state = self._numbering.states.fresh(self._taken_states)
        self._claimed.add(state)
        self._numbered[node] = state
        return state

    def _delivery(self, subscribers: frozenset[int]) -> tuple[int, int]:
        if not (ports := tuple(sorted(subscribers))):
            return 0, 0
        if ports not in self._groups:
            self._groups[ports] = self._numbering.groups.fresh(self._taken_groups)
            self._taken_groups.add(self._groups[ports])
        self.wanted[Key(tables.GROUPS, (self._groups[ports],))] = ports
        return self._groups[ports], tables.lanes_of(ports)

    def _add_state(self, node: Branch[int], old_root: int | None) -> None:
        table = tables.STAGES[node.level]
        firsts, ends = (0, *node.cuts), (*node.cuts, tables.LAST_SLOT_VALUE + 1)
        ranges = zip(firsts, ends, node.children, strict=True)
        rows: _Rows = frozenset(
            (first, end - 1, self._number(child)) for first, end, child in ranges if first < end
        )
        state = self._states.get((table, rows))
        # A root that only this channel leads to is edited in place. Each datagram then meets
        # either its old or its new range, and both cover the subscriptions that stay.
        if state is None and old_root and self._references[old_root] == 1:
            state = old_root if (table, old_root) in self._keys else None
        state = self._claim(node, state)
        old = {key.match[1:]: key for key in self._keys.get((table, state), ())}
        # New ranges overlap those that they replace, which P4Runtime allows only across priorities.
        staying = {row[:2] for row in rows}
        leaving = {key.priority for bounds, key in old.items() if bounds not in staying}
        priority = next(n for n in count(1) if n not in leaving)
        for first, last, following in sorted(rows):
            key = old.get((first, last)) or Key(table, (state, first, last), priority)
            self.wanted[key] = (following,)

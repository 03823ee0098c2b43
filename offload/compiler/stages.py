"""One part's diagram as table entries. A change redoes only the states that it touches."""

from collections import Counter
from collections.abc import Hashable, Iterator

from wiresift.filters.diagram import EMPTY, Branch, Leaf, Node
from wiresift.offload.compiler.effects import DROP_PORT, Effects, RuleError
from wiresift.offload.compiler.pipeline import Part
from wiresift.offload.compiler.rows import rows_of
from wiresift.offload.program import LAST_GROUP_ID
from wiresift.offload.tables import GROUPS, Contents, Key

DROP_STATE, ROOT_STATE, CONTROL_STATE = 0, 1, 2
FIRST_GROUP = 16
"""Those below split packets."""
CODE_BITS = 8
MAX_TRACKED = 4
"""Rules with windows that one packet can pass the other tests of."""
_LEAST_CODED_BITS = 16
_STATES = range(3, 2**32)


class Numbers:
    """Numbers things by their content, so that another run mostly gives them the same."""

    def __init__(self, available: range, what: str) -> None:
        self._available = available
        self._what = what
        self._taken: set[int] = set()

    def take(self, content: Hashable) -> int:
        """`content` holds only integers, whose hashes are the same in every process."""
        if len(self._taken) >= len(self._available):
            raise RuleError(f"the rules need more than {len(self._available):,} {self._what}")
        index = hash(content)
        while (number := self._available[index % len(self._available)]) in self._taken:
            index += 1
        self._taken.add(number)
        return number

    def free(self, number: int) -> None:
        self._taken.remove(number)


class Groups:
    def __init__(self) -> None:
        self.born: Contents = {}
        self._numbers = Numbers(range(FIRST_GROUP, LAST_GROUP_ID + 1), "multicast groups")
        self._ids: dict[tuple[int, ...], int] = {}
        self._users = Counter[tuple[int, ...]]()
        self._idle: set[tuple[int, ...]] = set()

    def take(self, ports: tuple[int, ...]) -> int:
        if ports not in self._ids:
            self._ids[ports] = self._numbers.take(ports)
            self.born[Key(GROUPS, (self._ids[ports],))] = ports
        self._users[ports] += 1
        return self._ids[ports]

    def release(self, ports: tuple[int, ...]) -> None:
        self._users[ports] -= 1
        self._idle.add(ports)

    def sweep(self) -> Contents:
        """Those that nothing uses any more."""
        gone = {Key(GROUPS, (self._ids.pop(p),)): p for p in self._idle if not self._users[p]}
        for key, ports in gone.items():
            self._numbers.free(key.match[0])
            del self._users[ports]
        self._idle.clear()
        return gone


class _State:
    __slots__ = ("entries", "groups", "has_ranges", "node", "number", "users")

    def __init__(self, node: Node[int], number: int) -> None:
        self.node = node
        self.number = number
        self.users = 0
        self.entries: Contents = {}
        self.groups: list[tuple[int, ...]] = []
        self.has_ranges = False


class Stages:
    def __init__(self, part: Part, effects: Effects, groups: Groups) -> None:
        self.part = part
        self.root: Node[int] = EMPTY
        self.states: dict[Node[int], _State] = {}
        self.codes: dict[int, list[int]] = {}
        """For each level whose field is mapped to a narrow code, the cuts between the codes."""
        self._effects = effects
        self._groups = groups
        self._numbers = Numbers(_STATES, "states")
        self._fixed = [_State(EMPTY, ROOT_STATE), _State(EMPTY, CONTROL_STATE)]
        self._levels: list[set[_State]] = [set() for _ in part.fields]
        self._new: Contents = {}
        self._old: Contents = {}

    def table(self, level: int, kind: str) -> str:
        return f"{self.part.name}_{level}_{self.part.fields[level].field.name}_{kind}"

    def update(self, root: Node[int], everyone: Leaf) -> tuple[Contents, Contents]:
        """The entries of the states that go, and of those that come.

        `everyone` gets what is for all subscribers of a feed.
        """
        self._old, self._new, self.root = {}, {}, root
        retired = []
        for index, node in enumerate((root, everyone)):
            if node is not self._fixed[index].node:
                retired.append(self._fixed[index])
                self._fixed[index] = self._make(node, retired[-1].number)
        for state in retired:
            self._drop(state)
        for level in range(len(self._levels)):
            self._recode(level)
        return self._old, self._new

    def _acquire(self, node: Node[int]) -> int:
        if (state := self.states.get(node)) is None:
            state = self.states[node] = self._make(node, None)
        state.users += 1
        return state.number

    def _make(self, node: Node[int], number: int | None) -> _State:
        content: Hashable
        if isinstance(node, Branch):
            children = [self._acquire(c) for c in dict.fromkeys(node.children) if c is not EMPTY]
            content = node.level, node.cuts, tuple(children)
        else:
            content = node.subscribers
        state = _State(node, self._numbers.take(content) if number is None else number)
        if isinstance(node, Branch):
            self._levels[node.level].add(state)
            self._fill_stage(state, node)
        elif node is not EMPTY:
            state.entries = dict(self._leaf_entries(state, node))
        self._new |= state.entries
        return state

    def _drop(self, state: _State) -> None:
        self._old |= state.entries
        for ports in state.groups:
            self._groups.release(ports)
        if isinstance(node := state.node, Branch):
            self._levels[node.level].remove(state)
            for child in (self.states[c] for c in dict.fromkeys(node.children) if c is not EMPTY):
                child.users -= 1
                if not child.users:
                    del self.states[child.node]
                    self._numbers.free(child.number)
                    self._drop(child)

    def _fill_stage(self, state: _State, node: Branch[int]) -> None:
        query, code_cuts = self.part.fields[node.level], self.codes.get(node.level)
        rows = rows_of(node, query)
        state.has_ranges = bool(rows.ranges)
        if code_cuts is not None:
            rows = rows_of(node, query, code_cuts)
        following = {
            c: (DROP_STATE if c is EMPTY else self.states[c].number,) for c in node.children
        }
        number, exact, ranged = (
            state.number,
            self.table(node.level, "exact"),
            self.table(node.level, "range"),
        )
        state.entries = {Key(exact, (number, key)): following[c] for key, c in rows.exact}
        state.entries |= {Key(ranged, (number, a, b), 1): following[c] for a, b, c in rows.ranges}
        if rows.otherwise is not EMPTY:
            key = Key(self.table(node.level, "otherwise"), (number,))
            state.entries[key] = following[rows.otherwise]

    def _recode(self, level: int) -> None:
        """Codes pay where several states test a wide field against the same few bounds."""
        states, cuts = self._levels[level], self._few_cuts(level)
        before = self.codes.pop(level, None)
        if cuts is not None:
            self.codes[level] = cuts
        if cuts == before:
            return
        self._old |= self._code_entries(level, before or [])
        self._new |= self._code_entries(level, cuts or [])
        for state in states:
            for key, parameters in state.entries.items():
                if self._new.pop(key, None) is None:
                    self._old[key] = parameters
            assert isinstance(state.node, Branch)
            self._fill_stage(state, state.node)
            self._new |= state.entries

    def _few_cuts(self, level: int) -> list[int] | None:
        states, bits = self._levels[level], self.part.fields[level].field.bits
        if bits < _LEAST_CODED_BITS or sum(state.has_ranges for state in states) < 2:
            return None
        cuts = {1 << bits}
        for state in states:
            assert isinstance(state.node, Branch)
            cuts.update(state.node.cuts)
            if len(cuts) >= 2**CODE_BITS:
                return None
        return sorted(cuts)

    def _code_entries(self, level: int, cuts: list[int]) -> Contents:
        ends = [*cuts[1:], 2 << self.part.fields[level].field.bits]
        return {
            Key(self.table(level, "code"), (first, end - 1), 1): (code,)
            for code, (first, end) in enumerate(zip(cuts, ends, strict=False), 1)
        }

    def _leaf_entries(self, state: _State, node: Leaf) -> Iterator[tuple[Key, tuple[int, ...]]]:
        """One for each outcome of its rules with windows, which has a bit for each."""
        name, split = self.part.name, self._effects.split(node.subscribers)
        if len(tracked := split[2]) > MAX_TRACKED:
            raise RuleError(f"more than {MAX_TRACKED} rules with windows apply to the same packets")
        for index, each in enumerate(tracked):
            yield Key(f"{name}_track_{index}", (state.number,)), each.parameters
        certain = (
            {n for n in node.subscribers if not self._effects.split([n])[2]} if tracked else None
        )
        for outcome in range(2 ** len(tracked)):
            if certain is not None:
                members = certain.union(
                    *(t.then for n, t in enumerate(tracked) if outcome >> n & 1)
                )
                if not members:
                    continue
                split = self._effects.split(members)
            ports, calls, _ = split
            if len(calls) > 1:
                names = " and ".join(each.action for each in calls[:2])
                raise RuleError(
                    f"two rules apply {names} to the same packets, with different effects"
                )
            delivery = (ports[0] if ports else DROP_PORT), 0
            if len(ports) > 1:
                state.groups.append(tuple(ports))
                delivery = DROP_PORT, self._groups.take(state.groups[-1])
            yield Key(f"{name}_leaves", (state.number, outcome)), delivery
            for call in calls:
                yield Key(f"{name}_call_{call.action}", (state.number, outcome)), call.arguments

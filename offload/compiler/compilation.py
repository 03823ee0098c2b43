"""A set of rules and their entries, kept in step."""

import gc
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Literal, NamedTuple

from wiresift.filters.diagram import EMPTY, Leaf, TooLarge, branches, leaf
from wiresift.filters.rules import Rules
from wiresift.offload import tables
from wiresift.offload.compiler.effects import SPLIT_PORT, Effects, RuleError
from wiresift.offload.compiler.pipeline import Pipeline
from wiresift.offload.compiler.rule_file import Rule, RuleReader, lines_of
from wiresift.offload.compiler.stages import CODE_BITS, MAX_TRACKED, Groups, Stages
from wiresift.offload.program import replica
from wiresift.offload.tables import GROUPS, Contents, Key, Update

MAX_RANGES = 20_000_000
"""Of one state, or of one union of two diagrams."""
SPLIT_GROUPS = range(1, 9)
"""Group `n` makes 2 ** (n - 1) copies of a packet, one for each message that it may hold."""
OUTCOME_BITS = MAX_TRACKED
_LEAST_SIZE = 1024


class Table(NamedTuple):
    name: str
    keys: tuple[tuple[str, int, Literal["exact", "range"]], ...]
    """Each a field of the metadata, its width and its match."""
    action: str
    size: int


@contextmanager
def _uncollected() -> Iterator[None]:
    """Rules and entries form no cycles, and searching them for some takes 40% of a compilation."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        # This makes them all old at once, or the next allocation would start that search.
        gc.freeze()
        gc.unfreeze()
        if was_on:
            gc.enable()


class Compilation:
    def __init__(self, pipeline: Pipeline) -> None:
        self.pipeline = pipeline
        self.effects = Effects(pipeline)
        self.contents: Contents = {}
        self.used = Counter[str]()
        self.lines = Counter[str]()
        self._groups = Groups()
        self.parts = [Stages(part, self.effects, self._groups) for part in pipeline.parts]
        self._reader = RuleReader(pipeline, self.effects)
        self._rules = [Rules[int]() for _ in self.parts]
        self._read: dict[str, Rule] = {}
        self._targets = [Counter[Leaf]() for _ in self.parts]
        self._sizes: dict[str, int] = {}
        for number in SPLIT_GROUPS if pipeline.splits else ():
            copies = range(1, 2 ** (number - 1) + 1)
            self._groups.born[Key(GROUPS, (number,))] = tuple(
                replica(SPLIT_PORT, n) for n in copies
            )

    def add(self, line: str) -> None:
        """Raises `RuleError`, and is then as it was."""
        if line not in self._read:
            rule = self._read[line] = self._reader.read(line)
            self._rules[rule.part].add(rule.hops, rule.rest)
            self._count_targets(rule, 1)
        self.lines[line] += 1

    def remove(self, line: str) -> None:
        self.lines[line] -= 1
        if not self.lines[line]:
            del self.lines[line]
            rule = self._read.pop(line)
            self._rules[rule.part].remove(rule.hops, rule.rest)
            self._count_targets(rule, -1)

    @_uncollected()
    def replace(self, text: str, file: str) -> None:
        """Takes the whole of a rules file. A `RuleError` names the place."""
        earlier = self.lines.copy()
        for number, line in lines_of(text):
            try:
                self.add(line)
            except RuleError as error:
                raise RuleError(f"{file}:{number}: {error}") from None
        for line in earlier.elements():
            self.remove(line)

    @_uncollected()
    def update(self) -> list[Update]:
        """Brings `contents` up to the rules. After a `RuleError`, start a new compilation."""
        old: Contents = {}
        new: Contents = {}
        for stages, rules, targets in zip(self.parts, self._rules, self._targets, strict=True):
            try:
                root = rules.root(MAX_RANGES)
            except TooLarge as error:
                raise RuleError(f"the rules overlap in too many ways: {error}") from None
            gone, come = stages.update(
                root, self._everyone(targets) if stages.part.in_mold else EMPTY
            )
            old |= gone
            new |= come
        old |= self._groups.sweep()
        new, self._groups.born = new | self._groups.born, {}
        updates = tables.difference(old, new)
        tables.apply(self.contents, updates)
        for kind, key, _ in updates:
            self.used[key.table] += (kind == "insert") - (kind == "delete")
        for name, count in self.used.items():
            if count > self._sizes.get(name, 0):
                # With room to spare, so that new rules seldom need a new program.
                self._sizes[name] = max(_LEAST_SIZE, 2 ** (2 * count - 1).bit_length())
        return updates

    def tables(self) -> list[Table]:
        """In the order in which each part applies them. A table that once had entries stays."""
        return [
            Table(name, tuple(keys), action, self._sizes.get(name, _LEAST_SIZE))
            for stages in self.parts
            for name, keys, action in self._possible(stages)
            if name in self._sizes or action == "deliver"
        ]

    def _possible(
        self, stages: Stages
    ) -> Iterator[tuple[str, Iterable[tuple[str, int, Literal["exact", "range"]]], str]]:
        state: tuple[str, int, Literal["exact"]] = "state", 32, "exact"
        part = stages.part
        for level, query in enumerate(part.fields):
            key = f"{part.name}_{level}", query.field.bits + 1
            if level in stages.codes:
                yield stages.table(level, "code"), [(*key, "range")], "encode"
                key = "code", CODE_BITS
            yield stages.table(level, "exact"), [state, (*key, "exact")], "advance"
            yield stages.table(level, "range"), [state, (*key, "range")], "advance"
            yield stages.table(level, "otherwise"), [state], "advance"
        for index in range(MAX_TRACKED):
            yield f"{part.name}_track_{index}", [state], "track"
        yield f"{part.name}_leaves", [state, ("outcome", OUTCOME_BITS, "exact")], "deliver"
        for action in self.pipeline.actions:
            yield (
                f"{part.name}_call_{action}",
                [state, ("outcome", OUTCOME_BITS, "exact")],
                f"call_{action}",
            )

    def _count_targets(self, rule: Rule, change: int) -> None:
        if self.parts[rule.part].part.in_mold:
            ends = (
                [rule.rest]
                if isinstance(rule.rest, Leaf)
                else {c for node in branches(rule.rest) for c in node.children}
            )
            for end in ends:
                if isinstance(end, Leaf):
                    self._targets[rule.part][end] += change

    def _everyone(self, targets: Counter[Leaf]) -> Leaf:
        members = {n for each, count in targets.items() if count for n in each.subscribers}
        ports, _, tracked = self.effects.split(members)
        return leaf([*ports, *self.effects.split({n for t in tracked for n in t.then})[0]])

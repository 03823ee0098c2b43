"""A compiled filter: its text, its identity and its decision diagram."""

import hashlib
from collections.abc import Sequence
from functools import cached_property
from typing import Self

from wiresift.filters import bdd, domains, keys
from wiresift.filters.aggregates import Aggregate, aggregates_of, split
from wiresift.filters.conditions import Condition, tests_of
from wiresift.filters.diagram import EMPTY, Branch, Leaf, Node, TooLarge, branch, branches, leaf
from wiresift.filters.errors import FilterError, excerpt
from wiresift.filters.fields import Field
from wiresift.filters.formats.format import Format, format_of
from wiresift.filters.formats.shapes import SchemaError
from wiresift.filters.limits import MAX_AGGREGATES
from wiresift.filters.parser import parse

_KEY_VERSION = b"wiresift-key-1"


class Filter:
    """Immutable. Filters that accept the same records are equal, however they are written.

    `fields` are those that the outcome depends on, sorted. `root` is the canonical diagram, whose
    level `i` is `fields[i]`. `key` is its digest, the same in every process.

    Those three cover the tests of single records, which are all that a matcher or a switch applies.
    Tests of windows are a filter of their own, `windows`, whose fields are `Aggregate`s. Whoever
    delivers records must pass the matches through `wiresift.filters.windows`.
    """

    def __init__(
        self,
        text: str,
        fields: Sequence[Field],
        reduced: Node[bytes],
        windows: "Filter | None" = None,
        format_: Format | None = None,
    ) -> None:
        used = sorted({node.level for node in branches(reduced)})
        levels = {level: index for index, level in enumerate(used)}
        self.text = text
        self.windows = windows
        self.format = format_
        self.fields = tuple(fields[level] for level in used)
        self.root = _relabel(reduced, levels, bdd.ACCEPT)
        self.key = _digest(self.root, self.fields)

    @classmethod
    def parse(cls, text: str, format_: Format | None = None) -> Self:
        """Raises `FilterError`. A filter near the limits takes about a second: use a thread."""
        stateless, stateful = split(format_.bind(parse(text)) if format_ else parse(text))
        try:
            if stateful is None:
                return cls(text, *_reduce(stateless), None, format_)
            _check_aggregates(aggregates_of(stateful))
            windows = cls(text, *_reduce(stateful))
            fields, reduced = _reduce(stateless)
            if windows.unsatisfiable or reduced is EMPTY:
                return cls(text, (), EMPTY, None, format_)
            return cls(text, fields, reduced, None if windows.everything else windows, format_)
        except TooLarge as error:
            fix = "use fewer alternatives that each test several fields, or split it over views"
            raise FilterError(f"the filter is too complex to compile: {error}", 1, fix) from None

    @property
    def unsatisfiable(self) -> bool:
        return self.root is EMPTY

    @property
    def everything(self) -> bool:
        return self.root is bdd.ACCEPT and self.windows is None

    @cached_property
    def exact_fields(self) -> frozenset[Field]:
        """The fields that only ever lead to a match by having one of some single values."""
        inexact = {
            self.fields[node.level]
            for node in branches(self.diagram(self.fields, 0))
            for bounds in bdd.ranges_by_child(node).values()
            if not are_single_keys(bounds)
        }
        return frozenset(self.fields) - inexact

    def diagram(self, order: Sequence[Field | None], subscriber: int) -> Node[bytes]:
        """Leads the matching records to `subscriber`. Level `i` tests `order[i]`.

        A field that `order` lacks may have any value, so the diagram matches more, never less.
        A range that holds one value ends at `keys.after` it. Raises `TooLarge` if the filter is
        too costly in this order.
        """
        levels = [order.index(field) if field in order else None for field in self.fields]
        kept = [level for level in levels if level is not None]
        accept = leaf([subscriber])
        if levels == sorted(kept):
            return _relabel(self.root, dict(enumerate(kept)), accept, order)
        moved = bdd.rearrange(self.root, levels, accept)
        return _relabel(moved, {level: level for level in kept}, accept, order)

    def __and__(self, other: "Filter") -> "Filter":
        """What `other` takes of the records that this one delivers.

        Raises `FilterError` if the two together exceed a limit, or if this one has windows.
        """
        if self.everything or other.everything:
            return other if self.everything else self
        if self.windows is not None:
            message = "a further test would change which records the windows count"
            raise FilterError(message, 1, "write one filter with all of the tests")
        return Filter.parse(f"({self.text}) and ({other.text})", self.format)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Filter) and (self.key, self.windows) == (other.key, other.windows)

    def __hash__(self) -> int:
        return hash(self.key)

    def __repr__(self) -> str:
        return f"Filter.parse({self.text!r})"


def readable(text: str, format_name: str, layout: str) -> Filter | None:
    """`None` if it is of a later release, whose language or format this one does not know."""
    try:
        return Filter.parse(text, format_of(format_name, layout))
    except (FilterError, SchemaError):
        return None


def _reduce(condition: Condition) -> tuple[list[Field], Node[bytes]]:
    fields = sorted({test.field for test in tests_of(condition)})
    return fields, bdd.reduce(condition, fields)


def _check_aggregates(aggregates: Sequence[Aggregate]) -> None:
    for each in aggregates:
        if not each.window_us:
            example = Aggregate(each.function, each.operand, 10_000_000)
            fix = f"give its length, as in {excerpt(str(example))}"
            raise FilterError(f"{each.function}(...) has no window", each.column, fix)
        if each.window_us % 1000:
            fix = "make the window a whole number of them"
            raise FilterError("the timestamps of records are in milliseconds", each.column, fix)
    if (count := len(set(aggregates))) > MAX_AGGREGATES:
        raise FilterError(f"the filter has {count} aggregates", 1, f"use at most {MAX_AGGREGATES}")


def are_single_keys(bounds: Sequence[bytes]) -> bool:
    return list(bounds[1::2]) == [keys.after(key) for key in bounds[::2]]


def _relabel(
    root: Node[bytes], levels: dict[int, int], accept: Leaf, order: Sequence[Field | None] = ()
) -> Node[bytes]:
    """Renumbers levels, keeping their order. Given the new `order`, it tightens the cuts too."""
    done: dict[Node[bytes], Node[bytes]] = {EMPTY: EMPTY}
    for node in branches(root):
        level = levels[node.level]
        field = order[level] if order else None
        cuts = node.cuts if field is None else _tighten(field, node)
        done[node] = branch(level, cuts, [done.get(child, accept) for child in node.children])
    return done.get(root, accept)


def _tighten(field: Field, node: Branch[bytes]) -> list[bytes]:
    """Ends each range of one value right after it, which lets a table look it up by hash."""
    cuts = list(node.cuts)
    for index in range(1, len(cuts)):
        end = keys.after(node.cuts[index - 1])
        beyond = node.cuts[index]
        if node.children[index] is not EMPTY and domains.least(field, end) == beyond:
            cuts[index] = end
    return cuts


def _digest(root: Node[bytes], fields: Sequence[Field]) -> str:
    numbers: dict[Node[bytes], int] = {EMPTY: 0, bdd.ACCEPT: 1}
    form: list[object] = [[field.origin, *field.path] for field in fields]
    form += (field.format.key for field in fields if field.format)
    for node in branches(root):
        numbers[node] = len(numbers)
        cuts = [cut.hex() for cut in node.cuts]
        form.append([node.level, cuts, [numbers[child] for child in node.children]])
    spelling = ascii([form, numbers[root]]).encode()
    return hashlib.blake2b(spelling, digest_size=16, person=_KEY_VERSION).hexdigest()

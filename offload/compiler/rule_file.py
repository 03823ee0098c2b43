"""Reads rules, one to a line: `condition: action, action;`."""

import re
from collections.abc import Iterator
from difflib import get_close_matches
from functools import lru_cache, reduce
from typing import NamedTuple

from wiresift.filters.aggregates import Aggregate, Function, aggregates_of, split
from wiresift.filters.bdd import ACCEPT
from wiresift.filters.conditions import Condition, Junction, Negation, Test, negate, tests_of
from wiresift.filters.diagram import EMPTY, Branch, Leaf, Node, TooLarge, branch, leaf, step, union
from wiresift.filters.errors import FilterError, excerpt
from wiresift.filters.fields import Field, Source
from wiresift.filters.limits import MAX_RANGES
from wiresift.filters.parser import parse
from wiresift.filters.rules import Hop, peel
from wiresift.offload.compiler.effects import CALL, Effects, RuleError
from wiresift.offload.compiler.pipeline import Pipeline
from wiresift.offload.compiler.values import Ranges, point, ranges_of

_COMMENT = re.compile(r"""("(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')|(?:#|//).*""")
_RULE = re.compile(rf"(.*):\s*((?:{CALL.pattern}[\s,;]*)+)")
_EQUALS_NUMBER = re.compile(r"([\w.]+) ==? (0x[0-9a-f]{1,16}|[1-9][0-9]{0,18})")
_CACHED = 1 << 16
_MAX_OPERAND_BITS = 32


class Rule(NamedTuple):
    part: int
    hops: tuple[Hop[int], ...]
    rest: Node[int]


def lines_of(text: str) -> Iterator[tuple[int, str]]:
    """Each rule's line number and text."""
    for number, line in enumerate(text.split("\n"), 1):
        if "#" in line or "//" in line:
            line = _COMMENT.sub(lambda found: found[1] or "", line)
        if line := line.strip():
            yield number, line


class RuleReader:
    def __init__(self, pipeline: Pipeline, effects: Effects) -> None:
        self._pipeline = pipeline
        self._effects = effects
        self._queries = list(pipeline.spec.queries)
        self._levels = [
            {self._queries.index(each): level for level, each in enumerate(part.fields)}
            for part in pipeline.parts
        ]
        self._owners = [self._owner(each.header) for each in self._queries]
        # Large files repeat a few tests and actions, so most lines need no parsing at all.
        self._atom = lru_cache(_CACHED)(self._read_atom)
        self._target = lru_cache(_CACHED)(lambda actions: leaf(effects.read(actions)))
        self._named = lru_cache(_CACHED)(
            lambda name: self._query(Field(Source.CONTENT, tuple(name.split("."))))
        )

    def read(self, line: str) -> Rule:
        """Raises `RuleError`."""
        if (found := _RULE.fullmatch(line)) is None:
            raise RuleError("a rule is a condition, a colon and actions, as in a > 1: fwd(2);")
        text, target = found[1], self._target(found[2])
        try:
            return self._conjunction(text, target) or self._general(parse(text), target)
        except FilterError as error:
            raise RuleError(str(error)) from None
        except TooLarge:
            raise RuleError("the condition is too complex: split it over several rules") from None

    def _conjunction(self, text: str, target: Leaf) -> Rule | None:
        atoms, part = [], 0
        for piece in text.split(" and "):
            if (atom := self._atom(piece)) is None:
                return None
            if owner := self._owners[atom[0]]:
                if part not in (0, owner):
                    return None
                part = owner
            atoms.append(atom)
        levels = self._levels[part]
        hops = {levels[query]: ranges for query, ranges in atoms if query in levels}
        return Rule(part, tuple(sorted(hops.items())), target) if len(hops) == len(atoms) else None

    def _read_atom(self, text: str) -> tuple[int, Ranges] | None:
        try:
            if found := _EQUALS_NUMBER.fullmatch(text):
                query = self._named(found[1])
                ranges = point(self._queries[query].field, int(found[2], 0))
                return (query, ranges) if ranges else None
            if isinstance(test := parse(text), Test) and not isinstance(test.field, Aggregate):
                query = self._query(test.field)
                return query, ranges_of(test, self._queries[query])
        except FilterError:
            pass  # The whole condition gives the right column, or a right reading.
        return None

    def _general(self, condition: Condition, target: Leaf) -> Rule:
        stateless, stateful = split(self._with_counters(condition))
        queries = {self._query(test.field) for test in tests_of(stateless)}
        operands = (
            {self._operand(a.operand) for a in aggregates_of(stateful) if a.operand}
            if stateful
            else set()
        )
        headers = {self._queries[each].header for each in queries} | {h for h, _ in operands}
        parts = {self._owner(header) for header in headers} - {0}
        if len(parts) > 1 or not queries <= self._levels[max(parts, default=0)].keys():
            raise RuleError(f"no packet has all of the headers {', '.join(sorted(headers))}")
        if len(operands) > 1:
            raise RuleError("the aggregates of one rule share one field")
        part = max(parts, default=0)
        root = self._diagram(stateless, self._levels[part])
        if root is EMPTY:
            raise RuleError("no packet can pass all of these tests")
        if stateful is not None:
            operand = next(iter(operands), None)
            target = leaf([self._effects.track(stateful, operand, target.subscribers)])
        return Rule(part, *peel(_relabelled(root, {ACCEPT: target, EMPTY: EMPTY})))

    def _with_counters(self, condition: Condition) -> Condition:
        """A counter's name stands for a count over its window."""
        if isinstance(condition, Junction):
            return condition._replace(terms=tuple(map(self._with_counters, condition.terms)))
        if isinstance(condition, Negation):
            return condition._replace(term=self._with_counters(condition.term))
        if window_us := self._pipeline.counters.get(str(condition.field)):
            return condition._replace(
                field=Aggregate(Function.COUNT, None, window_us, condition.field.column)
            )
        return condition

    def _diagram(self, condition: Condition, levels: dict[int, int]) -> Node[int]:
        """Leads to `ACCEPT` where the condition is true. A test of an absent header is unknown."""
        if isinstance(condition, Test):
            query = self._query(condition.field)
            return step(levels[query], ranges_of(condition, self._queries[query]), ACCEPT)
        if isinstance(condition, Negation):
            inner = condition.term
            assert isinstance(inner, Junction)
            condition = Junction(not inner.is_and, tuple(map(negate, inner.terms)), inner.depth)
        terms = [self._diagram(term, levels) for term in condition.terms]
        if condition.is_and:
            return _complement(_any([_complement(term) for term in terms]))
        return _any(terms)

    def _owner(self, header: str) -> int:
        parts = self._pipeline.parts
        owners = (n for n, each in enumerate(parts) if header in each.headers)
        return next(owners, next((n for n, each in enumerate(parts) if each.in_mold), 0))

    def _query(self, field: Field) -> int:
        return _find(
            field, [(q.header, q.field.name) for q in self._queries], self._pipeline, "query field"
        )

    def _operand(self, field: Field) -> tuple[str, str]:
        headers = self._pipeline.headers()
        known = [(header, name) for header, each in headers.items() for name in each.fields]
        header, name = known[_find(field, known, self._pipeline, "field")]
        if (found := headers[header].fields[name]).signed or found.bits > _MAX_OPERAND_BITS:
            fix = f"use an unsigned field of up to {_MAX_OPERAND_BITS} bits"
            raise FilterError(f"a switch cannot add up {name}", field.column, fix)
        return header, name


def _find(field: Field, known: list[tuple[str, str]], pipeline: Pipeline, what: str) -> int:
    """It goes by `header.field`, with the header's name or its type's, or by its name alone."""
    *outer, name = (
        field.path[1:]
        if field.path[:1] == ("hdr",) and len(field.path) == 3
        else field.path or ("",)
    )
    found = [
        number
        for number, (header, member) in enumerate(known)
        if member == name and outer in ([], [header], [pipeline.spec.headers[header].name])
    ]
    if len(found) == 1 and field.source is Source.CONTENT:
        return found[0]
    spelt, names = excerpt(str(Field(field.source, field.path))), [".".join(each) for each in known]
    if len(found) > 1:
        fix = f"write {' or '.join(names[each] for each in found)}"
        raise FilterError(f"several headers have {spelt}", field.column, fix)
    close = get_close_matches(spelt, names, n=1, cutoff=0.8)
    fix = f"did you mean {close[0]}?" if close else f"there are {', '.join(names):.300}"
    raise FilterError(f"{spelt} is no {what}", field.column, fix)


def _any(nodes: list[Node[int]]) -> Node[int]:
    nothing: Node[int] = EMPTY
    return reduce(lambda a, b: union(a, b, MAX_RANGES), nodes, nothing)


def _complement(root: Node[int]) -> Node[int]:
    return _relabelled(root, {ACCEPT: EMPTY, EMPTY: ACCEPT})


def _relabelled(node: Node[int], done: dict[Node[int], Node[int]]) -> Node[int]:
    if node not in done:
        assert isinstance(node, Branch)
        done[node] = branch(
            node.level, node.cuts, [_relabelled(each, done) for each in node.children]
        )
    return done[node]

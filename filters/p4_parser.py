"""Reads a P4 parser as a graph without cycles: which header follows which."""

from collections.abc import Iterable, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from wiresift.filters.p4_headers import Block, HeaderField, Specification
from wiresift.filters.p4_tokens import Cursor, Token

MAX_STATES = 128
MAX_KEY_BITS = 64
ACCEPT = "accept"


class Case(NamedTuple):
    keys: tuple[tuple[int, int], ...]
    """A value and a mask for each key. Without any it always applies."""
    next: str


class State(NamedTuple):
    """Takes its header, and goes on by the first case that fits. Without one, parsing ends."""

    name: str
    header: str | None
    keys: tuple[tuple[str, HeaderField], ...] = ()
    cases: tuple[Case, ...] = ()


def chain(headers: Iterable[str]) -> list[State]:
    names = list(headers)
    following = [(Case((), name),) for name in names[1:]] + [()]
    return [State(name, name, (), cases) for name, cases in zip(names, following, strict=False)]


def read_parser(spec: Specification, parser: Block) -> list[State]:
    """The states that `start` leads to, each before those that follow it. Raises `SpecError`."""
    states: dict[str, State] = {}
    places: dict[str, Token] = {}
    body = parser.body.copy()
    while body:
        body.expect("state")
        place, name = body.peek(), body.name()
        if name in states:
            raise place.error(f"the state {name} is declared twice")
        for state in _state(spec, name, body.group("{")):
            states[state.name], places[state.name] = state, place
    if "start" not in states:
        raise parser.name.error(f"{parser.name.text} has no state start")
    if len(states) > MAX_STATES:
        raise parser.name.error(f"a parser has at most {MAX_STATES} states and headers")
    before: dict[str, list[str]] = {"start": []}
    for name in (reached := ["start"]):
        for following in (case.next for case in states[name].cases if case.next != ACCEPT):
            if following not in states:
                raise places[name].error(f"there is no state {following}")
            if following not in before:
                reached.append(following)
            before.setdefault(following, []).append(name)
    try:
        ordered = [states[name] for name in TopologicalSorter(before).static_order()]
    except CycleError as error:
        raise places[error.args[1][0]].error("the parser has a loop here") from None
    _check_keys(ordered, before, places)
    return ordered


def _check_keys(
    ordered: Sequence[State], before: dict[str, list[str]], places: dict[str, Token]
) -> None:
    certain: dict[str, set[str | None]] = {}
    for state in ordered:
        ways = [certain[name] for name in before[state.name]] or [set()]
        certain[state.name] = set.intersection(*ways) | {state.header}
        for header, _ in state.keys:
            if header not in certain[state.name]:
                raise places[state.name].error(f"{header} may not have been extracted by here")


def _state(spec: Specification, name: str, body: Cursor) -> list[State]:
    """One for each header that it extracts."""
    headers: list[str | None] = []
    while not body.accept("transition"):
        start = body.peek()
        if not body or body.path()[-1] != "extract":
            raise start.error("a state may only extract headers, and must end in a transition")
        argument = body.group("(")
        headers.append(spec.header(argument.path()[-1], start))
        argument.finish()
        body.expect(";")
    keys, cases = list[tuple[str, HeaderField]](), []
    if body.accept("select"):
        listed, place = body.group("("), body.peek()
        while not keys or listed.accept(","):
            keys.append(spec.reference(listed))
        listed.finish()
        if any(field.bits > MAX_KEY_BITS for _, field in keys):
            raise place.error(f"select takes fields of up to {MAX_KEY_BITS} bits")
        choices = body.group("{")
        while choices:
            cases.append(_case(spec, [field for _, field in keys], choices))
    else:
        cases.append(Case((), _target(body)))
    body.finish()
    *earlier, last = headers or [None]
    names = [name, *(f"{name}__{number}" for number in range(1, len(earlier) + 1))]
    steps = [State(names[n], each, (), (Case((), names[n + 1]),)) for n, each in enumerate(earlier)]
    return [*steps, State(names[-1], last, tuple(keys), tuple(cases))]


def _case(spec: Specification, fields: list[HeaderField], cursor: Cursor) -> Case:
    keys = []
    if not cursor.accept("default", "_"):
        listed = cursor.group("(") if len(fields) > 1 else cursor
        for number, field in enumerate(fields):
            if number:
                listed.expect(",")
            place, whole = listed.peek(), 2**field.bits - 1
            value, mask = (0, 0) if listed.accept("_", "default") else (spec.integer(listed), whole)
            mask = spec.integer(listed) if listed.accept("&&&") else mask
            if value | mask > whole:
                raise place.error(f"that does not fit in the {field.bits} bits of {field.name}")
            keys.append((value & mask, mask))
        if listed is not cursor:
            listed.finish()
    cursor.expect(":")
    return Case(tuple(keys), _target(cursor))


def _target(cursor: Cursor) -> str:
    name = cursor.name()
    cursor.expect(";")
    return ACCEPT if name == "reject" else name

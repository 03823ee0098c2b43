"""What a specification fixes, whatever the rules: the parser, the parts and their fields."""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

from wiresift.filters.p4_headers import (
    Block,
    Header,
    HeaderField,
    QueryField,
    Specification,
    read_specification,
)
from wiresift.filters.p4_parser import State, chain, read_parser
from wiresift.filters.p4_tokens import SpecError, Token
from wiresift.filters.text_file import TextFileError, read_text

MAX_PARTS = 16
DEFAULT_CELLS = 1024
MAX_CELLS = 1 << 20
_MOLD = ("mold", "mold_block")
_PRAGMAS = "query_field, query_field_exact, query_counter, query_udp_port and query_moldudp64"


class Part(NamedTuple):
    """An application with tables of its own. Part 0 has the rules that name no application."""

    name: str
    states: list[State]
    fields: list[QueryField]
    """In the order of the stages."""
    headers: frozenset[str]
    """Its own."""
    port: int | None = None
    """Of UDP. `None` stands for any."""
    in_mold: bool = False


class Action(NamedTuple):
    parameters: list[tuple[str, int]]
    block: Block


@dataclass
class Pipeline:
    spec: Specification
    parts: list[Part]
    counters: dict[str, int]
    """Each one's window, in microseconds."""
    cells: int
    actions: dict[str, Action]

    @property
    def splits(self) -> bool:
        return any(part.in_mold for part in self.parts)

    def headers(self) -> dict[str, Header]:
        """In the order in which they leave. Those that only actions make valid come last."""
        names = [state.header for state in self.parts[0].states]
        names += _MOLD * self.splits
        names += (state.header for part in self.parts[1:] for state in part.states)
        names += (
            name
            for name, each in self.spec.headers.items()
            if each is not _frame().headers.get(name)
        )
        return {name: self.spec.headers[name] for name in names if name}

    def standard(self, header: str, field: str) -> HeaderField:
        """A field of the frame, which a specification may have declared under another name."""
        return _counterpart(self.spec, header, _frame().headers[header].fields[field])


@cache
def _frame() -> Specification:
    return read_specification((files("wiresift.p4") / "frame.p4").read_text("utf-8"), "frame.p4")


def read_pipeline(file: Path) -> Pipeline:
    """Raises `SpecError` or `TextFileError`."""
    spec = read_specification(read_text(file), str(file), _include, _frame().headers)
    if not spec.queries:
        raise SpecError(f"{file}: no field can be tested: add @pragma query_field(HEADER.FIELD)")
    counters, cells, attached = dict[str, int](), 0, list[Block]()
    for pragma in spec.pragmas:
        if pragma.name.text == "query_counter":
            name, counters[name], size = _counter(spec, pragma)
            cells += size
        elif pragma.name.text in ("query_udp_port", "query_moldudp64"):
            attached.append(pragma)
        else:
            raise pragma.name.error(f"there is no {pragma.name.text}; there are {_PRAGMAS}")
    parts = _parts(spec, attached)
    parsed = {name for part in parts for name in part.headers}
    for query in spec.queries:
        if query.header not in parsed and not (
            query.header == "mold" and any(p.in_mold for p in parts)
        ):
            raise SpecError(f"{file}: {query.header} has a query field, but is never parsed")
    actions = {each.name.text: Action(_parameters(spec, each), each) for each in spec.actions}
    return Pipeline(spec, parts, counters, cells or DEFAULT_CELLS, actions)


def _include(within: str, name: str) -> tuple[str, str]:
    path = (Path(within).parent / name).resolve()
    try:
        return str(path), read_text(path)
    except TextFileError as error:
        raise SpecError(f"{within}: {error}") from None


def _counter(spec: Specification, pragma: Block) -> tuple[str, int, int]:
    arguments = pragma.arguments
    name = arguments.name()
    arguments.expect(",")
    window_us = spec.integer(arguments)
    size = spec.integer(arguments) if arguments.accept(",") else DEFAULT_CELLS
    arguments.finish()
    if not (0 < window_us < 2**47 and 0 < size <= MAX_CELLS):
        raise pragma.name.error(f"a counter has a window above 0, and 1 to {MAX_CELLS} cells")
    return name, window_us, size


def _parameters(spec: Specification, action: Block) -> list[tuple[str, int]]:
    if action.name.text in ("fwd", "drop"):
        raise action.name.error(f"{action.name.text} is built in: give this action another name")
    listed, parameters = action.arguments.copy(), list[tuple[str, int]]()
    while listed:
        if parameters:
            listed.expect(",")
        bits, _ = spec.scalar(listed)
        parameters.append((listed.name(), bits))
    return parameters


def _parts(spec: Specification, attached: list[Block]) -> list[Part]:
    parsers = {each.name.text: each for each in spec.parsers}
    own = [name for name, each in spec.headers.items() if each is not _frame().headers.get(name)]
    if not attached and (parsers or "ethernet" in own):
        states = read_parser(spec, spec.parsers[0]) if parsers else chain(own)
        return [_part(spec, "plain", states, set())]
    parts = [_part(spec, "plain", _frame_states(spec), set())]
    inner = [name for name in own if name not in _frame().headers]
    if inner and not attached:
        parts.append(_part(spec, inner[0], chain(inner), set(parts[0].headers)))
    for pragma in attached:
        place, name = pragma.arguments.peek(), pragma.arguments.name()
        pragma.arguments.expect(",")
        port, in_mold = spec.integer(pragma.arguments), pragma.name.text == "query_moldudp64"
        pragma.arguments.finish()
        states = (
            read_parser(spec, parsers[name])
            if name in parsers
            else chain([spec.header(name, place)])
        )
        outer = {*parts[0].headers, *["mold"] * in_mold}
        part = _part(spec, name.lower(), states, outer)._replace(port=port, in_mold=in_mold)
        _check_apart(part, parts, place)
        parts.append(part)
    return parts


def _check_apart(part: Part, others: list[Part], place: Token) -> None:
    if (part.port or 0) > 65535 or part.port in (each.port for each in others):
        raise place.error(f"{part.port} is no UDP port, or is that of another application")
    if len(others) > MAX_PARTS:
        raise place.error(f"a program has at most {MAX_PARTS} applications")
    for other in others:
        if part.name == other.name or part.headers & other.headers:
            raise place.error(f"{part.name} shares its name or a header with {other.name}")


def _part(spec: Specification, name: str, states: list[State], outer: set[str]) -> Part:
    headers = frozenset(state.header for state in states if state.header)
    fields = [each for each in spec.queries if each.header in headers or each.header in outer]
    # Equality first splits the rules apart early, which keeps the later stages small.
    return Part(name, states, sorted(fields, key=lambda each: each.match != "exact"), headers)


def _frame_states(spec: Specification) -> list[State]:
    return [
        state._replace(keys=tuple((h, _counterpart(spec, h, field)) for h, field in state.keys))
        for state in read_parser(_frame(), _frame().parsers[0])
    ]


def _counterpart(spec: Specification, header: str, wanted: HeaderField) -> HeaderField:
    if spec.headers[header].bits == _frame().headers[header].bits:
        for field in spec.headers[header].fields.values():
            if field[1:3] == wanted[1:3]:
                return field
    raise SpecError(
        f"{header} is not laid out as the standard one, whose {wanted.name} has {wanted.bits} bits "
        f"at bit {wanted.offset}: leave it out, rename it, or write a parser"
    )

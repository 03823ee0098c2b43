"""Reads the headers of a P4 source, and the pragmas that say which fields filters may test.

Parsers, actions and other pragmas are kept as tokens for the compiler. The rest is passed over.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from wiresift.filters.p4_tokens import Cursor, Include, Token, tokenize

MAX_FIELD_BITS = 2048

_MATCHES = {
    "query_field": "range",
    "query_field_range": "range",
    "query_field_ternary": "range",
    "query_field_exact": "exact",
    "query_field_lpm": "lpm",
}


class HeaderField(NamedTuple):
    """Big-endian. `offset` counts bits from the start of the header.

    `signed` is for `int<N>`. `text` is for `@text`: left-aligned, and padded with spaces.
    """

    name: str
    offset: int
    bits: int
    signed: bool = False
    text: bool = False


class Header(NamedTuple):
    name: str
    fields: dict[str, HeaderField]

    @property
    def bits(self) -> int:
        return sum(each.bits for each in self.fields.values())


class QueryField(NamedTuple):
    """`match` is `range`, `exact` or `lpm`."""

    header: str
    field: HeaderField
    match: str


class Block(NamedTuple):
    """A pragma, an action or a parser: its name, and what is in its parentheses and braces."""

    name: Token
    arguments: Cursor
    body: Cursor


@dataclass
class Specification:
    """`headers` are in the order of the source, by the names that filters use.

    Those are the members of the struct that holds headers. A type that is in no struct goes by
    its own name, without a final `_t` or `_h`.
    """

    headers: dict[str, Header] = field(default_factory=dict)
    queries: list[QueryField] = field(default_factory=list)
    constants: dict[str, int] = field(default_factory=dict)
    types: dict[str, tuple[int, bool]] = field(default_factory=dict)
    pragmas: list[Block] = field(default_factory=list)
    actions: list[Block] = field(default_factory=list)
    parsers: list[Block] = field(default_factory=list)
    controls: list[str] = field(default_factory=list)

    def integer(self, cursor: Cursor) -> int:
        """Takes a number, a quoted character or the name of a constant."""
        if cursor.peek().text == "(":
            value: int | None = self.integer(inner := cursor.group("("))
            inner.finish()
        elif (value := cursor.peek().integer) is not None:
            cursor.take()
        elif cursor.peek().text.isidentifier():
            start = cursor.peek()
            if (value := self.constants.get(name := ".".join(cursor.path()))) is None:
                raise start.error(f"{name} is not a constant with a plain number as its value")
        if value is None:
            raise cursor.unexpected("a number")
        return value

    def is_type(self, token: Token) -> bool:
        return token.text in ("bit", "int", "bool") or token.text in self.types

    def scalar(self, cursor: Cursor) -> tuple[int, bool]:
        """Takes a type, and gives its width and whether it is signed."""
        start = cursor.peek()
        if not self.is_type(start):
            if start.text == "varbit":
                raise start.error("varbit is not supported: fields have a fixed width")
            raise cursor.unexpected("a type such as bit<32>")
        if (name := cursor.name()) in self.types:
            return self.types[name]
        if not cursor.accept("<"):
            return 1, False
        bits = self.integer(cursor)
        cursor.expect(">")
        if not 1 <= bits <= MAX_FIELD_BITS:
            raise start.error(f"a field has 1 to {MAX_FIELD_BITS} bits, not {bits}")
        return bits, name == "int"

    def header(self, name: str, place: Token) -> str:
        """The name in `headers` of a header, or of the only header of a type."""
        if name in self.headers:
            return name
        found = [key for key, header in self.headers.items() if header.name == name]
        if len(found) != 1:
            raise place.error(f"no header is called {name}; there are {', '.join(self.headers)}")
        return found[0]

    def reference(self, cursor: Cursor) -> tuple[str, HeaderField]:
        """Takes `header.field`, or `hdr.header.field`."""
        start, path = cursor.peek(), cursor.path()
        if len(path) not in (2, 3):
            raise start.error(f"expected header.field, not {'.'.join(path)}")
        header = self.header(path[-2], start)
        if path[-1] not in (fields := self.headers[header].fields):
            raise start.error(f"{header} has no field {path[-1]}; it has {', '.join(fields)}")
        return header, fields[path[-1]]


def read_specification(
    text: str,
    file: str = "specification",
    include: Include | None = None,
    given: dict[str, Header] | None = None,
) -> Specification:
    """Raises `SpecError`. Pragmas may name the `given` headers."""
    tokens = tokenize(text, file, include)
    reader = _Reader(Cursor(tokens, tokens[-1] if tokens else Token("", file, 1)))
    spec = reader.read()
    if given:
        spec.headers = given | spec.headers
    for pragma in [each for each in spec.pragmas if each.name.text in _MATCHES]:
        spec.pragmas.remove(pragma)
        spec.queries.append(_query(spec, pragma))
    return spec


def _query(spec: Specification, pragma: Block) -> QueryField:
    header, found = spec.reference(pragma.arguments)
    name = f"{header}.{found.name}"
    if pragma.arguments.accept(",") and (bits := spec.integer(pragma.arguments)) != found.bits:
        raise pragma.name.error(f"{name} has {found.bits} bits, not {bits}")
    pragma.arguments.finish()
    if any((each.header, each.field) == (header, found) for each in spec.queries):
        raise pragma.name.error(f"{name} is already a query field")
    return QueryField(header, found, _MATCHES[pragma.name.text])


class _Reader:
    def __init__(self, cursor: Cursor) -> None:
        self._cursor = cursor
        self._spec = Specification()
        self._types: dict[str, Header] = {}
        self._members: dict[str, Header] = {}

    def read(self) -> Specification:
        cursor, spec = self._cursor, self._spec
        declarations: dict[str, Callable[[], object]] = {
            "header": self._header,
            "struct": self._struct,
            "typedef": self._typedef,
            "type": self._typedef,
            "const": self._constant,
            "enum": self._enum,
            "action": lambda: spec.actions.append(self._block()),
            "parser": lambda: spec.parsers.append(self._block()),
            "control": lambda: spec.controls.append(self._block().name.text),
        }
        while cursor:
            if cursor.peek().text == "@":
                self._annotations(cursor)
            elif cursor.peek().text in declarations:
                declarations[cursor.take().text]()
            elif cursor.peek().text == "header_type":
                raise cursor.peek().error("this is P4-14: write header NAME { bit<8> field; }")
            elif cursor.peek().text.startswith("query_"):
                raise cursor.peek().error(f"write @pragma before {cursor.peek().text}")
            elif cursor.peek(2).text == "{" and cursor.peek().text not in (
                "extern",
                "header_union",
            ):
                raise cursor.unexpected("header, struct or another declaration")
            else:
                cursor.skip_declaration()
        for header in self._types.values():
            names = [name for name, each in self._members.items() if each is header]
            short = header.name[:-2] if header.name[1:].endswith(("_t", "_h")) else header.name
            taken = short in self._types or short in self._members or short in spec.headers
            spec.headers |= dict.fromkeys(names or [header.name if taken else short], header)
        return spec

    def _annotations(self, cursor: Cursor) -> list[str]:
        """Takes `@name(...)` and `@pragma name(...)`, and keeps those that start with `query_`."""
        names = []
        while cursor.accept("@"):
            is_pragma = cursor.accept("pragma")
            name = cursor.peek()
            names.append(cursor.name())
            if name.text.startswith("query_"):
                self._spec.pragmas.append(Block(name, cursor.group("("), Cursor([], name)))
            elif cursor.peek().text in ("(", "["):
                cursor.group(cursor.peek().text)
            elif is_pragma:
                while cursor and cursor.peek()[1:] == name[1:]:
                    cursor.take()
        return names

    def _header(self) -> None:
        start, name = self._cursor.peek(), self._cursor.name()
        if name in self._types:
            raise start.error(f"the header {name} is declared twice")
        body, fields, offset = self._cursor.group("{"), dict[str, HeaderField](), 0
        while body:
            is_text = "text" in self._annotations(body)
            bits, signed = self._spec.scalar(body)
            place, member = body.peek(), body.name()
            body.expect(";")
            if member in fields:
                raise place.error(f"{name} has two fields called {member}")
            if is_text and (bits % 8 or offset % 8 or signed):
                raise place.error(f"the text {member} must be bit<N>, and fill whole bytes")
            fields[member] = HeaderField(member, offset, bits, signed, is_text)
            offset += bits
        if offset % 8 or not offset:
            raise start.error(f"{name} has {offset} bits: a header fills one or more whole bytes")
        self._types[name] = Header(name, fields)

    def _struct(self) -> None:
        self._cursor.name()
        body = self._cursor.group("{")
        while body:
            self._annotations(body)
            if (header := self._types.get(body.peek().text)) and body.peek(2).text == ";":
                self._members[body.peek(1).text] = header
            body.skip_declaration()

    def _typedef(self) -> None:
        if self._spec.is_type(self._cursor.peek()):
            scalar = self._spec.scalar(self._cursor)
            self._spec.types[self._cursor.name()] = scalar
        self._cursor.skip_declaration()

    def _constant(self) -> None:
        cursor, spec = self._cursor, self._spec
        if spec.is_type(cursor.peek()):
            spec.scalar(cursor)
            name = cursor.name()
            cursor.expect("=")
            value = spec.constants.get(cursor.peek().text, cursor.peek().integer)
            if value is not None and cursor.peek(1).text == ";":
                spec.constants[name] = value
        cursor.skip_declaration()

    def _enum(self) -> None:
        cursor, spec = self._cursor, self._spec
        if not spec.is_type(cursor.peek()):
            cursor.skip_declaration()
            return
        scalar, name = spec.scalar(cursor), cursor.name()
        spec.types[name] = scalar
        body = cursor.group("{")
        while body:
            member = body.name()
            body.expect("=")
            spec.constants[f"{name}.{member}"] = spec.integer(body)
            body.accept(",")

    def _block(self) -> Block:
        name = self._cursor.peek()
        self._cursor.name()
        return Block(name, self._cursor.group("("), self._cursor.group("{"))

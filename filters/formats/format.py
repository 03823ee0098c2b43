"""A format with its schema: checks a filter's fields, and gives the extractor its decoder."""

import hashlib
import json
import threading
from functools import cache
from importlib.resources import files
from typing import Any
from weakref import WeakValueDictionary

from wiresift.filters import keys
from wiresift.filters.aggregates import Aggregate
from wiresift.filters.conditions import Condition, Junction, Negation, Test
from wiresift.filters.errors import FilterError, excerpt
from wiresift.filters.fields import Field, Source
from wiresift.filters.formats import avro, binary, protobuf
from wiresift.filters.formats.shapes import Kind, SchemaError, Shape, shapes_at
from wiresift.native.matching import Decoder

JSON = "json"
FRAMED = "-registry"
NAMES = (
    *(name + framing for name in (JSON, "avro", "protobuf") for framing in ("", FRAMED)),
    "p4",
    "itch",
)

_lock = threading.Lock()
_in_use: "WeakValueDictionary[tuple[str, str], Format]" = WeakValueDictionary()


class Format:
    """Get one from `format_of`. Plain JSON has none: it is what a field without a format means."""

    def __init__(self, name: str, layout: str) -> None:
        self.name = name
        self.layout = layout
        """The schema in its reduced form, as JSON. That is what is stored and sent."""
        self.key = hashlib.blake2b(f"{name} {layout}".encode(), digest_size=16).hexdigest()
        self.reader: Any = _itch() if name == "itch" else json.loads(layout or "null")
        self.is_binary = name in ("p4", "itch")
        self.needs_writers = name == "avro" + FRAMED
        self._shapes: list[Shape] | None = None
        if self.is_binary:
            self.decoder, self._shapes = binary.decoder(self.reader), binary.shapes(self.reader)
        elif name.startswith("avro"):
            own = None if self.needs_writers else avro.resolve(self.reader, self.reader)
            self.decoder, self._shapes = Decoder.avro(own), avro.shapes(self.reader)
        elif name.startswith("protobuf"):
            self.decoder = protobuf.decoder(self.reader, name.endswith(FRAMED))
            self._shapes = protobuf.shapes(self.reader)
        else:
            self.decoder = Decoder.framed_json()

    def bind(self, condition: Condition) -> Condition:
        """With its fields read in this format. Raises `FilterError` if the schema rules one out."""
        if isinstance(condition, Junction):
            return condition._replace(terms=tuple(map(self.bind, condition.terms)))
        if isinstance(condition, Negation):
            return condition._replace(term=self.bind(condition.term))
        field = condition.field
        if not isinstance(field, Aggregate):
            return condition._replace(field=self._bound(field, _kind_of(condition), condition))
        operand = field.operand and self._bound(field.operand, Kind.NUMBER, None)
        aggregate = Aggregate(field.function, operand, field.window_us, field.column)
        return condition._replace(field=aggregate)

    def _bound(self, field: Field, kind: Kind | None, test: Test | None) -> Field:
        if field.source is not Source.CONTENT:
            return field
        if self._shapes is not None:
            _check(field, kind, test, shapes_at(self._shapes, field), self.is_binary)
        # A binary field's own key is that of its address.
        address = field.address and not self.is_binary
        return Field(field.source, field.path, address, self, field.column)


def format_of(name: str, layout: str = "") -> Format | None:
    """From what a `Format` holds. Raises `SchemaError` if that is of a later release."""
    if name == JSON:
        return None
    check_name(name)
    with _lock:
        if (found := _in_use.get((name, layout))) is None:
            try:
                found = _in_use[name, layout] = Format(name, layout)
            except (ValueError, LookupError, TypeError, AttributeError, OverflowError):
                raise SchemaError(f"this release cannot read the stored {name} schema") from None
    return found


def formats_in_use() -> list[Format]:
    with _lock:
        return list(_in_use.values())


def check_name(name: str) -> None:
    if name not in NAMES:
        raise SchemaError(
            f'the value format "{excerpt(name)}" is not supported; use one of {", ".join(NAMES)}, '
            "or filter on @key, @value or @header.NAME, which work with any format"
        )


@cache
def _itch() -> Any:
    return binary.read_layout((files("wiresift.p4") / "itch.p4").read_text("utf-8"))


def _kind_of(test: Test) -> Kind | None:
    """Of its literal. A test for null has none."""
    if test.field.address:
        return Kind.ADDRESS
    kinds = {keys.FALSE: Kind.BOOLEAN, keys.NUMBER: Kind.NUMBER, keys.STRING: Kind.STRING}
    return kinds.get(min(test.true + test.false))


def _check(
    field: Field, kind: Kind | None, test: Test | None, shapes: list[Shape], is_binary: bool
) -> None:
    name = excerpt(str(Field(field.source, field.path)))
    possible = {each for shape in shapes for each in shape.kinds}
    if kind and kind not in possible:
        real = " or ".join(sorted(possible - {Kind.ADDRESS}))
        fix = f"compare it with {real}" if real else "test a field within it, or use is null"
        if is_binary and kind is Kind.STRING:
            fix += ", or mark it @text in the schema"
        raise FilterError(f"{name} is {real or 'no single value'}, not {kind}", field.column, fix)
    texts = [shape.symbols for shape in shapes if Kind.STRING in shape.kinds]
    if test and kind is Kind.STRING and None not in texts:
        symbols = [symbol for each in texts for symbol in each or ()]
        for bound in test.true:
            text = bound[1:-1].decode(errors="replace")
            if bound.endswith(b"\0") and bound[:-1] in test.true and text not in symbols:
                message = f'{name} has no symbol "{excerpt(text)}"'
                raise FilterError(message, field.column, f"it has {', '.join(symbols):.300}")

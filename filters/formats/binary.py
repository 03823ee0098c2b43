"""Fixed binary layouts, from P4 headers and perhaps a parser."""

from typing import Any, TypeAlias

from wiresift.filters.formats.shapes import Kind, SchemaError, Shape
from wiresift.filters.p4_headers import HeaderField, read_specification
from wiresift.filters.p4_parser import MAX_STATES, chain, read_parser
from wiresift.filters.p4_tokens import SpecError
from wiresift.native.matching import Decoder

Layout: TypeAlias = dict[str, list[Any]]
"""`headers`: each a name, a size and its fields (name, offset, bits, signed, text).

`states`: each its header's index, its keys (header, offset, bits) and its cases (values with masks,
and the next state's index).
"""

_WIDEST_NUMBER = 64
_ADDRESS_BITS = (32, 128)


def read_layout(text: str) -> Layout:
    """Without a parser, the headers follow each other."""
    try:
        spec = read_specification(text, "schema")
        states = read_parser(spec, spec.parsers[0]) if spec.parsers else chain(spec.headers)
    except SpecError as error:
        raise SchemaError(str(error).replace("schema:", "line ", 1)) from None
    names = list(dict.fromkeys(state.header for state in states if state.header))
    if not 0 < len(names) <= MAX_STATES:
        raise SchemaError(
            f"a layout has 1 to {MAX_STATES} headers, such as header h {{ bit<8> a; }}"
        )
    numbers = {state.name: number for number, state in enumerate(states)}
    return {
        "headers": [
            [name, header.bits // 8, [each for each in header.fields.values() if _is_read(each)]]
            for name, header in zip(names, map(spec.headers.__getitem__, names), strict=True)
        ],
        "states": [
            [
                state.header and names.index(state.header),
                [[names.index(header), key.offset, key.bits] for header, key in state.keys],
                [[case.keys, numbers.get(case.next, len(states))] for case in state.cases],
            ]
            for state in states
        ],
    }


def _is_read(field: HeaderField) -> bool:
    return field.bits <= _WIDEST_NUMBER or not (field.bits % 8 or field.offset % 8)


def decoder(layout: Layout) -> Decoder:
    headers = [
        (name.encode(), size, [(f[0].encode(), (f[1], f[2]), f[3], f[4]) for f in fields])
        for name, size, fields in layout["headers"]
    ]
    states = [
        (
            header,
            [(key[0], (key[1], key[2])) for key in keys],
            [([tuple(pair) for pair in values], following) for values, following in cases],
        )
        for header, keys, cases in layout["states"]
    ]
    return Decoder.binary(headers, states)


def shapes(layout: Layout) -> list[Shape]:
    """A field goes by `header.field`, and by its name alone in whichever header has it."""
    found, alike = [root := Shape()], dict[str, list[int]]()
    for name, _, fields in layout["headers"]:
        alike.setdefault(name, []).append(len(found))
        found.append(header := Shape())
        for member, _, bits, signed, text in fields:
            kinds = {Kind.STRING if text or bits > _WIDEST_NUMBER else Kind.NUMBER}
            if bits in _ADDRESS_BITS and not (text or signed):
                kinds.add(Kind.ADDRESS)
            header.members[member] = len(found)
            alike.setdefault(member, []).append(len(found))
            found.append(Shape(kinds))
    for name, indexes in alike.items():
        root.members[name] = len(found)
        found.append(Shape(alternatives=indexes))
    return found

"""Turns tests over keys into ranges of a header field's bits.

A table's key is the field behind one more bit, which is set if the header is present.
"""

import math
from ipaddress import IPv6Address

from wiresift.filters import keys
from wiresift.filters.conditions import Bounds, Test
from wiresift.filters.errors import FilterError
from wiresift.filters.p4_headers import HeaderField, QueryField

Ranges = tuple[int, ...]
"""Bounds that ascend, and alternately open and close a range."""


def ranges_of(test: Test, query: QueryField) -> Ranges:
    """Where the test is true. Raises `FilterError` if it does not suit the field."""
    field, name = query.field, f"{query.header}.{query.field.name}"
    present, least = 1 << field.bits, min(test.true + test.false)
    if least == keys.NULL:
        return (0, present) if test.true[:1] == (keys.NULL,) else (present,)
    if problem := _misfit(test, least, field):
        raise FilterError(f"{name} {problem[0]}", test.field.column, problem[1])
    if not (true := _converted(test.true, test, field)):
        message = f"no value of {name}, which has {field.bits} bits, passes this test"
        raise FilterError(message, test.field.column, "check the literal")
    if query.match == "exact" and not (_are_points(test.true) or _are_points(test.false)):
        raise FilterError(
            f"{name} is declared exact", test.field.column, "use ==, != or in, or query_field"
        )
    return true


def point(field: HeaderField, value: int) -> Ranges | None:
    """Of a test for equality with a number, if that fits."""
    if field.signed or value >> field.bits:
        return None
    key = (1 << field.bits) + value
    return (key, key + 1) if value + 1 < 1 << field.bits else (key,)


def _misfit(test: Test, least: bytes, field: HeaderField) -> tuple[str, str] | None:
    if test.field.address and field.bits not in (32, 128):
        return f"has {field.bits} bits", "an address needs 32 or 128"
    if least == keys.FALSE:
        return "holds bits", "compare it with 0 or 1"
    if least == keys.STRING and not test.field.address:
        longest = max(len(bound.removesuffix(b"\0")) - 1 for bound in test.true + test.false)
        if field.bits % 8 or longest * 8 > field.bits:
            return f"has {field.bits} bits", f"that holds {field.bits // 8} characters"
    return None


def _are_points(bounds: Bounds) -> bool:
    return list(bounds[1::2]) == [keys.after(key) for key in bounds[::2]]


def _converted(bounds: Bounds, test: Test, field: HeaderField) -> Ranges:
    size, found = 1 << field.bits, list[int]()
    for bound in bounds:
        value = size + min(max(_ceiling(bound, test, field), 0), size)
        if found and found[-1] == value:
            found.pop()
        else:
            found.append(value)
    return tuple(found[:-1] if found and found[-1] == 2 * size else found)


def _ceiling(bound: bytes, test: Test, field: HeaderField) -> int:
    """The least value of the field that is not below the bound."""
    size, is_after = 1 << field.bits, len(bound) > 1 and bound.endswith(b"\0")
    key = bound[:-1] if is_after else bound
    is_string = key >= keys.STRING
    takes_strings = (
        field.bits == 128 if test.field.address else min(test.true + test.false) >= keys.STRING
    )
    if bound >= keys.END or is_string != takes_strings:
        return size if is_string else 0
    if len(bound) == 1:
        return 0
    if not is_string:
        number = keys.value_of(key)
        return (
            math.floor(number) + 1 if is_after else math.ceil(number)
        ) + field.signed * size // 2
    if test.field.address:
        return int(IPv6Address(key[1:].ljust(16, b"\0"))) + is_after
    return int.from_bytes(key[1:].ljust(field.bits // 8)) + is_after

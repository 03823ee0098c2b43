"""Reads the text of one field or literal."""

import math
import re
from difflib import get_close_matches
from ipaddress import ip_interface

from lark import Token

from wiresift.filters.addresses import Network
from wiresift.filters.aggregates import MICROSECONDS, Aggregate, Function
from wiresift.filters.errors import FilterError, excerpt
from wiresift.filters.fields import RESERVED, Field, Source, Step
from wiresift.filters.keys import EXACT_INTEGERS, Scalar
from wiresift.filters.limits import MAX_ARRAY_INDEX, MAX_PATH_STEPS, MAX_WINDOW_DAYS

_STEP = re.compile(r"`((?:[^`]|``)*)`|\[0*([0-9]+)\]|(\w+)")
_ESCAPE = re.compile(r"\\(u[0-9a-fA-F]{4}|.)", re.DOTALL)
_ESCAPED = dict(zip("\"'\\/bfnrt", "\"'\\/\b\f\n\r\t", strict=True))
_RECORD_FIELDS = [source.value for source in Source if source is not Source.CONTENT]
_INTEGER = re.compile(r"([-+]?)0*([0-9]{1,20})")
_DURATION = re.compile(rf"([0-9]{{1,20}})({'|'.join(MICROSECONDS)})")


def refusal(token: Token, message: str, fix: str, skip: int = 0) -> FilterError:
    return FilterError(message, (token.start_pos or 0) + skip + 1, fix)


def read_field(token: Token) -> Field:
    if token.startswith("@"):
        return _record_field(token)
    if token.lower() in RESERVED:
        fix = f"put a field here, or write `{token}` for a field of that name"
        raise refusal(token, f"{token} is a keyword", fix)
    path: list[Step] = []
    for step in _STEP.finditer(token):
        quoted, index, name = step.groups()
        if index is None:
            path.append(name or quoted.replace("``", "`"))
        elif len(index) > 10 or int(index) > MAX_ARRAY_INDEX:
            fix = f"use an index of at most {MAX_ARRAY_INDEX}"
            raise refusal(token, "the index is too large", fix, step.start())
        else:
            path.append(int(index))
    if len(path) > MAX_PATH_STEPS:
        raise refusal(token, f"the path has {len(path)} steps", f"use at most {MAX_PATH_STEPS}")
    return Field(Source.CONTENT, tuple(path), column=(token.start_pos or 0) + 1)


def _record_field(token: Token) -> Field:
    word, _, name = token[1:].partition(".")
    if word.lower() not in _RECORD_FIELDS:
        fix = "use @key, @value, @header.NAME, @timestamp or @partition"
        for close in get_close_matches(word.lower()[:20], _RECORD_FIELDS, 1):
            fix = f"write @{close}"
        raise refusal(token, f"a record has no @{excerpt(word)}", fix)
    source = Source(word.lower())
    if source is Source.HEADER:
        if not name:
            raise refusal(token, "the header has no name", "write @header.NAME")
        return Field(source, (name[1:-1].replace("``", "`") if name[0] == "`" else name,))
    if name:
        fix = f"write {excerpt(name)} alone for a field of the value"
        raise refusal(token, f"@{source} has no fields", fix)
    return Field(source)


def read_aggregate(opening: Token, arguments: tuple[Token, ...]) -> Aggregate:
    function = Function(opening.rstrip("(").strip().lower())
    fields = [] if function is Function.COUNT else ["FIELD"]
    if [each.type for each in arguments] not in (fields, [*fields, "DURATION"]):
        takes, example = ("a field and ", "price, ") if fields else ("only ", "")
        fix = f"write {function}({example}10s)"
        raise refusal(opening, f"{function} takes {takes}a window", fix)
    operand = read_field(arguments[0]) if fields else None
    if operand is not None and operand.is_text:
        fix = f"give {function} a field of the value that holds numbers"
        raise refusal(arguments[0], f"{excerpt(str(operand))} is a string", fix)
    window_us = _window(arguments[-1]) if len(arguments) > len(fields) else 0
    return Aggregate(function, operand, window_us, (opening.start_pos or 0) + 1)


def _window(token: Token) -> int:
    # Not in any letter case, since 1M could be a month.
    if not (duration := _DURATION.fullmatch(token)):
        fix = "write a whole number and one of ms, s, m, h and d, as in 10s"
        raise refusal(token, f"{excerpt(token)} is not a window's length", fix)
    length_us = int(duration[1]) * MICROSECONDS[duration[2]]
    if not 0 < length_us <= MAX_WINDOW_DAYS * MICROSECONDS["d"]:
        fix = f"use a length above 0 and of at most {MAX_WINDOW_DAYS}d"
        raise refusal(token, "the window's length is out of range", fix)
    return length_us


def read_network(token: Token) -> Network:
    """An address alone is the prefix of its whole length."""
    try:
        written = ip_interface(token)
    except ValueError:
        fix = "write it as in 10.0.0.1, 10.0.0.0/8 or 2001:db8::/32, or as text in quotes"
        raise refusal(token, f"{excerpt(token)} is not an IP address or prefix", fix) from None
    if written.ip != written.network.network_address:
        fix = f"write {written.network}, or {written.ip} for the one address"
        raise refusal(token, f"{excerpt(token)} has bits set beyond its length", fix)
    return written.network


def read_literal(token: Token) -> Scalar:
    if token.type == "STRING":
        return _string(token)
    if token.type == "NUMBER":
        return _number(token)
    if token.type == "BOOLEAN":
        return token.lower() == "true"
    raise refusal(token, "a comparison with null is never true", "use is null or is not null")


def _number(token: Token) -> int | float:
    if integer := _INTEGER.fullmatch(token):
        return int(integer[1] + integer[2])
    if "x" in token.lower():
        if (value := int(token, 16)) not in EXACT_INTEGERS:
            raise refusal(token, "the number is out of range", "keep hex numbers within 64 bits")
        return value
    if math.isinf(decimal := float(token)):
        raise refusal(token, "the number is out of range", "stay below 1.8e308")
    return decimal


def _string(token: Token) -> str:
    def unescape(escape: re.Match[str]) -> str:
        code = escape[1]
        if len(code) > 1:
            return chr(int(code[1:], 16))
        if code not in _ESCAPED:
            fix = "give \\u four hex digits" if code == "u" else "write \\\\ for a backslash"
            raise refusal(token, f"\\{excerpt(code)} is not an escape", fix, escape.start() + 1)
        return _ESCAPED[code]

    # The round trip joins escaped surrogate pairs.
    units = _ESCAPE.sub(unescape, token[1:-1]).encode("utf-16-le", "surrogatepass")
    return units.decode("utf-16-le", "surrogatepass")

"""Turns a filter's text into a condition, or refuses it with a column and a fix."""

from functools import cache
from importlib.resources import files
from typing import NamedTuple, cast

from lark import Lark, Token, Transformer, UnexpectedInput, v_args

from wiresift.filters import addresses, keys
from wiresift.filters.aggregates import Aggregate
from wiresift.filters.conditions import Bounds, Condition, Test, depth_of, join, negate, tests_of
from wiresift.filters.diagnosis import diagnose
from wiresift.filters.errors import FilterError, excerpt
from wiresift.filters.fields import Field
from wiresift.filters.limits import MAX_FIELDS, MAX_FILTER_BYTES, MAX_NESTING
from wiresift.filters.tokens import read_aggregate, read_field, read_literal, read_network, refusal


def parse(text: str) -> Condition:
    _check_size(text)
    try:
        condition = cast("Condition", _parser().parse(text))
    except UnexpectedInput as error:
        raise diagnose(text, error) from None
    if (fields := len({test.field for test in tests_of(condition)})) > MAX_FIELDS:
        raise FilterError(f"the filter tests {fields} fields", 1, f"use at most {MAX_FIELDS}")
    return condition


def _check_size(text: str) -> None:
    try:
        encoded = text[: MAX_FILTER_BYTES + 1].encode()
    except UnicodeEncodeError as error:
        raise FilterError(
            "this is not UTF-8", error.start + 1, "send the filter as UTF-8"
        ) from None
    if len(encoded) > MAX_FILTER_BYTES:
        column = len(encoded[:MAX_FILTER_BYTES].decode(errors="ignore")) + 1
        message = f"the filter is longer than {MAX_FILTER_BYTES} bytes"
        raise FilterError(message, column, "shorten it, or split it over several views")


@cache
def _parser() -> Lark:
    grammar = files(__package__).joinpath("grammar.lark").read_text("utf-8")
    # Applied at each reduction, the transformer needs no recursion however deep the text is.
    return Lark(grammar, parser="lalr", transformer=_Conditions())


class _Literal(NamedTuple):
    token: Token
    key: bytes
    last: bytes
    """Differs from `key` for an IP prefix, which stands for all of its addresses."""

    @property
    def kind(self) -> tuple[bytes, bytes]:
        """The range of all keys of its type."""
        if self.token.type == "ADDRESS":
            return addresses.KIND
        if self.token.type == "BOOLEAN":
            return keys.FALSE, keys.COMPOUND
        return (
            (keys.NUMBER, keys.STRING) if self.token.type == "NUMBER" else (keys.STRING, keys.END)
        )


@v_args(inline=True)
class _Conditions(Transformer[Token, Condition]):
    """One method for each rule of the grammar."""

    def any_of(self, *terms: Condition) -> Condition:
        return _shallow(join(False, terms))

    def all_of(self, *terms: Condition) -> Condition:
        return _shallow(join(True, terms))

    def negation(self, _: Token, term: Condition) -> Condition:
        return _shallow(negate(term))

    def constant(self, word: Token) -> Condition:
        return join(word.lower() == "true", ())

    def field(self, token: Token) -> Field:
        return read_field(token)

    def aggregate(self, opening: Token, *arguments: Token) -> Field:
        return read_aggregate(opening, arguments)

    def literal(self, token: Token) -> _Literal:
        if token.type == "ADDRESS":
            network = read_network(token)
            return _Literal(token, addresses.key_of(network[0]), addresses.key_of(network[-1]))
        key = keys.of(read_literal(token))
        return _Literal(token, key, key)

    def comparison(self, field: Field, operator: Token, value: _Literal) -> Condition:
        if operator in ("==", "=", "!=", "<>"):
            return self.membership(field, operator if operator in ("!=", "<>") else None, value)
        _check_ordered(value)
        cut = value.key if operator in ("<", ">=") else keys.after(value.key)
        return _test(field, value, (value.kind[0], cut), negated=operator.startswith(">"))

    def membership(self, field: Field, negated: Token | None, *values: _Literal) -> Condition:
        tests = []
        for kind in dict.fromkeys(value.kind for value in values):
            alike = [value for value in values if value.kind == kind]
            tests.append(_test(field, alike[0], _union(alike), negated=False))
        found = tests[0] if len(tests) == 1 else join(False, tests)
        return negate(found) if negated else found

    def between(
        self, field: Field, negated: Token | None, low: _Literal, high: _Literal
    ) -> Condition:
        _check_ordered(low)
        if low.kind != high.kind:
            fix = "use two numbers, two strings or two addresses"
            raise refusal(high.token, "the bounds differ in type", fix)
        _check_ordered(high)
        bounds = (low.key, keys.after(high.key)) if low.key <= high.key else ()
        return _test(field, low, bounds, bool(negated))

    def prefix(self, field: Field, negated: Token | None, start: _Literal) -> Condition:
        if start.token.type == "ADDRESS" and "/" in start.token:
            return self.membership(field, negated, start)
        if start.token.type != "STRING":
            raise refusal(start.token, "a prefix is a string", f'write "{excerpt(start.token)}"')
        # UTF-8 has no byte 0xff, so the last byte has a successor.
        end = start.key[:-1] + bytes([start.key[-1] + 1])
        return _test(field, start, (start.key, end), bool(negated))

    def is_null(self, field: Field, negated: Token | None, _: Token) -> Condition:
        test = Test(field, (keys.NULL, keys.FALSE), (keys.FALSE,))
        return negate(test) if negated else test


def _union(values: list[_Literal]) -> Bounds:
    """Prefixes may hold each other."""
    bounds: list[bytes] = []
    for first, end in sorted((value.key, keys.after(value.last)) for value in values):
        if bounds and first < bounds[-1]:
            bounds[-1] = max(bounds[-1], end)
        else:
            bounds += first, end
    return tuple(bounds)


def _test(field: Field, value: _Literal, true: Bounds, negated: bool) -> Condition:
    """False for the other keys of the literal's type, and unknown for other types."""
    token = value.token
    if isinstance(field, Aggregate) and token.type != "NUMBER":
        raise refusal(token, f"{field.function}(...) is a number", "compare it with a number")
    if token.type == "ADDRESS" and not field.is_integer:
        field = Field(field.source, field.path, address=True, column=field.column)
    if field.is_text and token.type != "STRING":
        raise refusal(token, f"{excerpt(str(field))} is a string", f'write "{excerpt(token)}"')
    if field.is_integer and token.type != "NUMBER":
        raise refusal(token, f"{field} is an integer", "compare it with a number, without quotes")
    first, end = value.kind
    false = (first, *true, end)
    return Test(field, false, true) if negated else Test(field, true, false)


def _check_ordered(value: _Literal) -> None:
    if value.token.type == "BOOLEAN":
        raise refusal(value.token, "true and false have no order", "use == or !=")
    if value.key != value.last:
        raise refusal(value.token, "a prefix has no order", "use in, or give one address")


def _shallow(condition: Condition) -> Condition:
    if depth_of(condition) > MAX_NESTING:
        message = f"and, or and not are nested more than {MAX_NESTING} deep"
        raise FilterError(message, 1, "flatten the filter, for example with in (...)")
    return condition

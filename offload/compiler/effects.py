"""What a rule does. A leaf of the diagram holds ports, and the numbers of other effects."""

import ipaddress
import math
import re
from bisect import bisect_right
from collections.abc import Iterable
from difflib import get_close_matches
from typing import NamedTuple

from wiresift.filters import keys
from wiresift.filters.aggregates import Aggregate, Function
from wiresift.filters.bdd import conjoined
from wiresift.filters.conditions import Condition
from wiresift.filters.errors import FilterError, excerpt
from wiresift.filters.p4_tokens import Token
from wiresift.offload.compiler.pipeline import Pipeline

LAST_PORT = 509
SPLIT_PORT, DROP_PORT = 510, 511
CALL = re.compile(r"([A-Za-z_]\w*)\s*\(((?:\"[^\"]*\"|[^()\"])*)\)")
_FIRST_EFFECT = 512
_ARGUMENT = re.compile(r'\s*("[^"]*"|[^,\s]*)\s*(,|$)')
_MAC = re.compile(r"[0-9a-fA-F]{2}(:[0-9a-fA-F]{2}){5}")
_WIDTHS = {Function.COUNT: 32, Function.SUM: 64, Function.AVG: 32}


class RuleError(ValueError):
    """A mistake in the rules."""


class Call(NamedTuple):
    action: str
    arguments: tuple[int, ...]


class Tracked(NamedTuple):
    """A rule with windows. Its cell counts the packets that pass its other tests."""

    parameters: tuple[int, ...]
    """Of the action `track`."""
    then: frozenset[int]


class Effects:
    def __init__(self, pipeline: Pipeline) -> None:
        self.operands: list[tuple[str, str]] = []
        self.cells = 0
        self._pipeline = pipeline
        self._numbers: dict[Call | Tracked, int] = {}
        self._effects: list[Call | Tracked] = []

    def split(self, members: Iterable[int]) -> tuple[list[int], list[Call], list[Tracked]]:
        ordered = sorted(members)
        ports = ordered[: bisect_right(ordered, LAST_PORT)]
        others = [self._effects[n - _FIRST_EFFECT] for n in ordered[len(ports) :] if n != DROP_PORT]
        calls = [each for each in others if isinstance(each, Call)]
        return ports, calls, [each for each in others if isinstance(each, Tracked)]

    def read(self, text: str) -> frozenset[int]:
        """Takes a rule's actions. Raises `RuleError`."""
        members = set()
        for name, listed in CALL.findall(text):
            arguments = _arguments(listed)
            if name == "fwd":
                members.update(ports := [_value(each, 64) for each in arguments])
                if not ports or max(ports) > LAST_PORT:
                    raise RuleError(f"fwd takes one or more ports from 0 to {LAST_PORT}")
            elif name == "drop" and not arguments:
                members.add(DROP_PORT)
            else:
                members.add(self._number(self._call(name, arguments)))
        return frozenset(members)

    def track(self, tests: Condition, operand: tuple[str, str] | None, then: frozenset[int]) -> int:
        """Raises `FilterError` or `RuleError`."""
        if (conjunction := conjoined(tests)) is None:
            raise RuleError("a switch joins the tests of windows only with and")
        # Each is a least value and whether that is excluded, and the same for the greatest.
        limits = {each: [(0, 0), (2**bits - 1, 0)] for each, bits in _WIDTHS.items()}
        windows = set()
        for field, true, _ in conjunction:
            assert isinstance(field, Aggregate)
            windows.add(field.window_us or self._default_window(field))
            _narrow(limits[field.function], tuple(b for b in true if b != keys.STRING), field)
        if len(windows) > 1:
            raise RuleError("the aggregates of one rule share one window")
        if self.cells >= self._pipeline.cells:
            raise RuleError(
                f"there are over {self.cells} rules with windows: enlarge query_counter"
            )
        if operand and operand not in self.operands:
            self.operands.append(operand)
        count, total, (low, high) = limits.values()
        closed = [n for least, most in (count, total) for n in (sum(least), most[0] - most[1])]
        number = self.operands.index(operand) + 1 if operand else 0
        self.cells += 1
        parameters = (self.cells - 1, windows.pop(), number, *closed, *low, *high)
        return self._number(Tracked(parameters, then))

    def _default_window(self, field: Aggregate) -> int:
        if not self._pipeline.counters:
            fix = "give its length, or declare one with @pragma query_counter(NAME, MICROSECONDS)"
            raise FilterError(f"{field.function}(...) has no window", field.column, fix)
        return next(iter(self._pipeline.counters.values()))

    def _call(self, name: str, arguments: list[str]) -> Call:
        if (action := self._pipeline.actions.get(name)) is None:
            known = ["fwd", "drop", *self._pipeline.actions]
            close = get_close_matches(name[:100], known, n=1)
            hint = f"did you mean {close[0]}?" if close else f"there are {', '.join(known)}"
            raise RuleError(f"there is no action {excerpt(name)} with these arguments; {hint}")
        if len(arguments) != len(action.parameters):
            raise RuleError(
                f"{name} takes {len(action.parameters)} arguments, not {len(arguments)}"
            )
        pairs = zip(arguments, action.parameters, strict=True)
        return Call(name, tuple(_value(text, bits) for text, (_, bits) in pairs))

    def _number(self, effect: Call | Tracked) -> int:
        if effect not in self._numbers:
            self._numbers[effect] = _FIRST_EFFECT + len(self._effects)
            self._effects.append(effect)
        return self._numbers[effect]


def _narrow(limits: list[tuple[int, int]], bounds: tuple[bytes, ...], field: Aggregate) -> None:
    bounds = bounds[2:] if bounds[:2] == (keys.NUMBER,) * 2 else bounds
    if not 1 <= len(bounds) <= 2 or bounds[0] < keys.NUMBER:
        raise FilterError("a switch tests a window for one range", field.column, "use <, > or ==")
    for side, bound in enumerate(bounds):
        if bound == keys.NUMBER:
            continue
        is_after = bound.endswith(b"\0")
        value = keys.value_of(bound[:-1] if is_after else bound)
        if value != math.floor(value) or not 0 <= value < 2 ** _WIDTHS[field.function] - 1:
            fix = f"use a whole number from 0, of up to {_WIDTHS[field.function]} bits"
            raise FilterError(
                f"a switch cannot compare {field.function}(...) with that", field.column, fix
            )
        if side == 0:
            limits[0] = max(limits[0], (int(value), int(is_after)))
        elif not (value or is_after):
            raise FilterError(
                f"{field.function}(...) is never below 0", field.column, "remove the rule"
            )
        else:
            limits[1] = min(
                limits[1], (int(value), int(not is_after)), key=lambda each: (each[0], -each[1])
            )


def _arguments(listed: str) -> list[str]:
    arguments, at = [], 0
    while listed[at:].strip():
        if (found := _ARGUMENT.match(listed, at)) is None:
            raise RuleError(f"put commas between the arguments in {excerpt(listed)}")
        arguments.append(found[1])
        at = found.end()
    return arguments


def _value(text: str, bits: int) -> int:
    if text.startswith('"'):
        value: int | None = int.from_bytes(text[1:-1].encode().ljust(bits // 8))
    elif _MAC.fullmatch(text):
        value = int(text.replace(":", ""), 16)
    elif (value := Token(text, "", 0).integer) is None:
        try:
            value = int(ipaddress.ip_address(text))
        except ValueError:
            raise RuleError(f'"{excerpt(text)}" is no number, address or text in quotes') from None
    if value is None or value >> bits:
        raise RuleError(f"{excerpt(text)} does not fit in {bits} bits")
    return value

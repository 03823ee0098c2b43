"""`count`, `sum` and `avg`: fields whose values depend on earlier records."""

from enum import StrEnum

from wiresift.filters.conditions import Condition, Junction, join, tests_of
from wiresift.filters.errors import FilterError
from wiresift.filters.fields import Field, Source

MICROSECONDS = {"d": 86_400_000_000, "h": 3_600_000_000, "m": 60_000_000, "s": 1_000_000}
MICROSECONDS |= {"ms": 1_000, "us": 1}


class Function(StrEnum):
    COUNT = "count"
    SUM = "sum"
    AVG = "avg"


class Aggregate(Field):
    """A number, or null. `window_us` is 0 if the text names no window."""

    __slots__ = ("function", "operand", "window_us")

    def __init__(
        self, function: Function, operand: Field | None, window_us: int, column: int = 1
    ) -> None:
        arguments = [] if operand is None else [str(operand)]
        arguments += [_duration(window_us)] if window_us else []
        super().__init__(Source.CONTENT, (function.value, *arguments), column=column)
        self._identity = self._spelling = f"{function}({', '.join(arguments)})"
        self.function = function
        self.operand = operand
        self.window_us = window_us


def _duration(length_us: int) -> str:
    unit = next(unit for unit, size in MICROSECONDS.items() if length_us % size == 0)
    return f"{length_us // MICROSECONDS[unit]}{unit}"


def aggregates_of(condition: Condition) -> list[Aggregate]:
    return [test.field for test in tests_of(condition) if isinstance(test.field, Aggregate)]


def split(condition: Condition) -> tuple[Condition, Condition | None]:
    """The tests of single records, and those of windows if there are any. Both must hold.

    Raises `FilterError` for an alternative between the two kinds, which would leave open which
    records a window counts.
    """
    if not aggregates_of(condition):
        return condition, None
    is_and = isinstance(condition, Junction) and condition.is_and
    terms = condition.terms if isinstance(condition, Junction) and is_and else (condition,)
    stateless, stateful = [], []
    for term in terms:
        if not (found := aggregates_of(term)):
            stateless.append(term)
        elif len(found) == sum(1 for _ in tests_of(term)):
            stateful.append(term)
        else:
            raise FilterError(
                f"it is not clear which records {found[0].function}(...) covers",
                found[0].column,
                "join tests of windows to tests of fields with and, outside any or and not",
            )
    return join(True, stateless), join(True, stateful)

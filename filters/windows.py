"""The tests of a filter's windows, applied to the records that its other tests let through."""

from typing import cast

from wiresift.filters.aggregates import Aggregate
from wiresift.filters.filter import Filter
from wiresift.filters.matcher import extractor, lone_state
from wiresift.native.matching import Windows

__all__ = ["Counting", "Windows"]


class Counting:
    def __init__(self, windows: Filter) -> None:
        """Takes a `Filter.windows`."""
        aggregates = cast("tuple[Aggregate, ...]", windows.fields)
        self._windows = windows  # Keeps its format in use, so that its schemas are fetched.
        operands = list(dict.fromkeys(each.operand for each in aggregates))
        self._operands, self._tests = extractor(operands), lone_state(windows)
        self._aggregates = [
            (each.function.value, operands.index(each.operand), each.window_us // 1000)
            for each in aggregates
        ]

    def start(self, offset: int, since: int | None = None) -> Windows:
        """With `since`, no record before `offset` may be as late as `earliest(since)`."""
        return Windows(self._operands, self._tests, self._aggregates, offset, since)

    def earliest(self, timestamp: int) -> int:
        """When the longest-running of the windows that hold this time began."""
        return min(timestamp - timestamp % length for _, _, length in self._aggregates)

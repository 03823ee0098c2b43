"""The figures of one row, their targets, and their form as JSON and as Markdown."""

import math
import statistics
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Self


class WrongResultError(Exception):
    """A figure would be worthless, because the work behind it was done wrongly."""


def check(condition: object, problem: str) -> None:
    if not condition:
        raise WrongResultError(problem)


@dataclass(frozen=True)
class Effort:
    """A quick run only shows that a row works: one round, at a twentieth of the size."""

    quick: bool = False

    @property
    def rounds(self) -> range:
        return self.repeat(5)

    def repeat(self, times: int) -> range:
        return range(1 if self.quick else times)

    def size(self, full: int) -> int:
        return max(full // 20, 1) if self.quick else full


@dataclass
class Figure:
    quantity: str
    unit: str
    subject: str
    samples: list[float]

    @property
    def median(self) -> float:
        return statistics.median(self.samples)

    def __str__(self) -> str:
        low, high = rounded(min(self.samples)), rounded(max(self.samples))
        return rounded(self.median) + (f" ({low} to {high})" if low != high else "")


@dataclass
class Target:
    claim: str
    value: float
    relation: str
    bound: float
    met: bool


@dataclass
class Report:
    title: str
    figures: list[Figure] = field(default_factory=list)
    targets: list[Target] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    plotted: list[str] = field(default_factory=list)
    """The quantities to draw. Each becomes a panel, with a bar for each subject."""

    def add(self, quantity: str, unit: str, subject: str, samples: Iterable[float]) -> float:
        """Records one sample for each round, and returns their median."""
        self.figures.append(figure := Figure(quantity, unit, subject, list(samples)))
        return figure.median

    def at_least(self, claim: str, value: float, bound: float) -> None:
        self.targets.append(Target(claim, value, "at least", bound, value >= bound))

    def at_most(self, claim: str, value: float, bound: float) -> None:
        self.targets.append(Target(claim, value, "at most", bound, value <= bound))

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> Self:
        figures = [Figure(**figure) for figure in saved["figures"]]
        targets = [Target(**target) for target in saved["targets"]]
        return cls(saved["title"], figures, targets, saved["notes"], saved["plotted"])

    def markdown(self) -> str:
        """One table for each run of quantities that have the same subjects."""
        by_quantity: dict[str, dict[str, Figure]] = {}
        for figure in self.figures:
            label = f"{figure.quantity}, {figure.unit}" if figure.unit else figure.quantity
            by_quantity.setdefault(label, {})[figure.subject] = figure
        lines, columns = [f"## {self.title}"], None
        for label, figures in by_quantity.items():
            if list(figures) != columns:
                columns = list(figures)
                lines += ["", _cells("", *columns), _cells(*["---"] * (len(columns) + 1))]
            lines.append(_cells(label, *figures.values()))
        remarks = [
            f"- {'Met' if target.met else 'MISSED'}: {target.claim}: {rounded(target.value)}"
            f" (target: {target.relation} {rounded(target.bound)})"
            for target in self.targets
        ] + [f"- {note}" for note in self.notes]
        return "\n".join([*lines, "", *remarks])


def rounded(value: float) -> str:
    """Three significant digits, without an exponent. A count stays exact."""
    if isinstance(value, int) or not value or not math.isfinite(value):
        return f"{value:,.0f}"
    decimals = 2 - math.floor(math.log10(abs(value)))
    return f"{round(value, decimals):,.{max(decimals, 0)}f}"


def _cells(*cells: object) -> str:
    return f"| {' | '.join(map(str, cells))} |"

"""What a row needs. A row is a module `bench/NAME.py` of this form:

    def measure(effort: Effort) -> Report:
        report = Report("Sorting")
        numbers = range(effort.size(1_000_000))
        ours = report.add("CPU time", "s", "Wiresift", [cpu_seconds(...) for _ in effort.rounds])
        theirs = report.add("CPU time", "s", "Python", [cpu_seconds(...) for _ in effort.rounds])
        report.at_least("Python's time over ours", theirs / ours, 5)
        return report

    if __name__ == "__main__":
        main(measure)

A row checks its own results, and calls `check` so that a wrong one ends it.
"""

from bench.frame.meters import CpuMeter, cpu_seconds, percentile, resident_bytes
from bench.frame.report import Effort, Report, check
from bench.frame.runner import main

__all__ = [
    "CpuMeter",
    "Effort",
    "Report",
    "check",
    "cpu_seconds",
    "main",
    "percentile",
    "resident_bytes",
]

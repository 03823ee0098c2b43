"""Runs benchmarks, each in a process of its own, and writes their JSON and plots.

A missed target is reported. Only a row that fails, or gets a wrong result, makes the exit status 1.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

from bench.frame import machine, plot
from bench.frame.report import Effort, Report

FORMAT = 1


def row_names() -> list[str]:
    return sorted(file.stem for file in (machine.ROOT / "bench").glob("[a-z]*.py"))


def main(measure: Callable[[Effort], Report] | None = None) -> None:
    """Runs the row that passes its `measure`, or else the rows on the command line."""
    parser = argparse.ArgumentParser(description=__doc__)
    if measure is None:
        parser.add_argument("rows", nargs="*", metavar="ROW", help=", ".join(row_names()))
    parser.add_argument("--quick", action="store_true", help="only show that the rows work")
    parser.add_argument("--out", type=Path, default=Path("build/bench"), help="for JSON and plots")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    if measure is not None:
        _run(measure, Effort(options.quick), options.out / Path(sys.argv[0]).stem)
        return
    if unknown := sorted(set(options.rows) - set(row_names())):
        parser.error(f"no row is called {unknown[0]}; there are {', '.join(row_names())}")
    print("; ".join(f"{name}: {value}" for name, value in machine.describe().items()))
    print("Medians, with the range of the rounds in brackets.\n", flush=True)
    flags = ["--out", str(options.out), *["--quick"] * options.quick]
    failed = [
        row
        for row in options.rows or row_names()
        if subprocess.run([sys.executable, "-m", f"bench.{row}", *flags]).returncode
    ]
    if failed:
        sys.exit(f"These rows failed: {', '.join(failed)}")


def _run(measure: Callable[[Effort], Report], effort: Effort, stem: Path) -> None:
    load, started = os.getloadavg()[0], time.monotonic()
    report = measure(effort)
    seconds = round(time.monotonic() - started)
    print(f"{report.markdown()}\n\nThis row took {seconds} s.\n", flush=True)
    context = {"format": FORMAT, "quick": effort.quick, "seconds": seconds, "load_before": load}
    saved = context | {"machine": machine.describe()} | asdict(report)
    stem.with_suffix(".json").write_text(json.dumps(saved) + "\n")
    if report.plotted:
        stem.with_suffix(".svg").write_text(plot.svg(report))

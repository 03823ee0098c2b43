"""`wiresift compile` on the workloads of Table I of the packet subscriptions paper."""

import json
import os
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from random import Random

from bench import compiling
from bench.frame import Effort, Report, check, machine, main
from tests.harness.gateway import WIRESIFT


def itch(count: int) -> Iterator[str]:
    return (compiling.rule(*each) for each in compiling.wishes(count))


def telemetry(count: int) -> Iterator[str]:
    for switch, latency, port in compiling.wishes(count, seed=2):
        yield f"switch_id == {switch} and hop_latency > {latency}: fwd({port});"


def identifiers(count: int) -> Iterator[str]:
    rng = Random(3)
    return (f"identifier == {rng.getrandbits(64):#x}: fwd({n % 200});" for n in range(count))


def several_fields(count: int) -> Iterator[str]:
    """Not every rule tests every field, which is what makes one big table grow."""
    rng = Random(4)
    for n in range(count):
        tests = [
            f'stock == "S{rng.randrange(100)}"',
            f"price > {rng.randrange(0, 1000, 10)}",
            f"shares > {rng.randrange(0, 1000, 50)}",
        ]
        yield f"{' and '.join(rng.sample(tests, 2))}: fwd({n % 4});"


def run(example: str, rules: Iterator[str]) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "rules")).write_text("\n".join(rules))
        spec = machine.ROOT / "examples" / example / "spec.p4"
        command = [*WIRESIFT, "compile", spec, file, "--out", folder, "--json"]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            output = process.stdout.read()
            _, status, usage = os.wait4(process.pid, 0)
    check(not status, f"{example} did not compile")
    return json.loads(output) | {"s": usage.ru_utime + usage.ru_stime, "MB": usage.ru_maxrss / 1e3}


def measure(effort: Effort) -> Report:
    report = Report("Compiling the paper's workloads", plotted=["1,000 rules"])
    for name, example, make, count in (
        ("100,000 ITCH filters", "market-data", itch, 100_000),
        ("100,000 INT filters", "telemetry", telemetry, 100_000),
        ("A million identifiers", "identifier-routing", identifiers, 1_000_000),
    ):
        runs = [run(example, make(effort.size(count))) for _ in effort.repeat(3)]
        for quantity, unit, key in (
            *(("CPU time", "s", "s"), ("Peak memory", "MB", "MB")),
            *(("Entries", "", "entries"), ("Multicast groups", "", "multicast_groups")),
        ):
            report.add(quantity, unit, name, [each[key] for each in runs])
    for count in 10, 30, 100, 300, 1000:
        found = run("market-data", several_fields(count))
        report.add(f"{count:,} rules", "entries", "A table for each field", [found["entries"]])
        report.add(f"{count:,} rules", "entries", "One big table", [found["single_table_entries"]])
    return report


if __name__ == "__main__":
    main(measure)

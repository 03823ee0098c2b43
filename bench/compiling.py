"""Compiles 100,000 filters `stock == S and price > P`, against one `dd` relation over them all."""

import tempfile
from collections import defaultdict
from pathlib import Path
from random import Random

from dd import cudd

from bench.frame import Effort, Report, check, cpu_seconds, main
from wiresift.offload import tables
from wiresift.offload.compiler.compilation import Compilation
from wiresift.offload.compiler.output import report as summary
from wiresift.offload.compiler.pipeline import read_pipeline

FILTERS = 100_000
SYMBOLS, PRICES, SUBSCRIBERS = 100, 1000, 200
SPEC = """header order_t { @text bit<64> stock; bit<32> price; }
@pragma query_field_exact(order.stock)
@pragma query_field(order.price)
"""

Wish = tuple[int, int, int]
"""A symbol, a price and a subscriber."""


def wishes(count: int, seed: int = 0) -> list[Wish]:
    rng = Random(seed)
    return [tuple(map(rng.randrange, (SYMBOLS, PRICES, SUBSCRIBERS))) for _ in range(count)]


def rule(symbol: int, price: int, subscriber: int) -> str:
    return f'stock == "S{symbol}" and price > {price}: fwd({subscriber});'


def one_relation(wanted: list[Wish]) -> None:
    """Over the bits of the three numbers, with no reordering. Each test is built only once."""
    bdd = cudd.BDD()
    bdd.configure(reordering=False)
    names = [[f"{kind}{n}" for n in range(bits)] for kind, bits in (("s", 7), ("p", 10), ("u", 8))]
    bdd.declare(*(name for each in names for name in reversed(each)))

    def equals(bits: list[str], value: int) -> cudd.Function:
        return bdd.cube({name: bool(value >> n & 1) for n, name in enumerate(bits)})

    def above(value: int) -> cudd.Function:
        found = bdd.false
        for n, bit in enumerate(map(bdd.var, names[1])):
            found = bit & found if value >> n & 1 else bit | found
        return found

    symbols = [equals(names[0], n) for n in range(SYMBOLS)]
    prices = [above(n) for n in range(PRICES)]
    subscribers = [equals(names[2], n) for n in range(SUBSCRIBERS)]
    relation = bdd.false
    for symbol, price, subscriber in wanted:
        relation |= symbols[symbol] & prices[price] & subscribers[subscriber]
    check(relation != bdd.false, "the relation is empty")


def least_entries(wanted: list[Wish]) -> int:
    """One for each symbol, each price at which its subscribers change, and each such set."""
    lowest = defaultdict(dict)
    for symbol, price, subscriber in sorted(wanted, reverse=True):
        lowest[symbol][subscriber] = price
    sets = [
        frozenset(each for each, own in prices.items() if own <= price)
        for prices in lowest.values()
        for price in set(prices.values())
    ]
    return len(lowest) + len(sets) + len(set(sets))


def measure(effort: Effort) -> Report:
    report = Report("Compiling 100,000 filters", plotted=["CPU time to compile"])
    wanted = wishes(effort.size(FILTERS))
    text = "\n".join(rule(*each) for each in wanted)
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "spec.p4")).write_text(SPEC)
        pipeline = read_pipeline(file)

    def build() -> None:
        compilation.replace(text, "rules")
        compilation.update()

    times = []
    for _ in effort.rounds:
        compilation = Compilation(pipeline)
        times.append(cpu_seconds(build))
    ours = report.add("CPU time to compile", "s", "Wiresift", times)
    times = [cpu_seconds(lambda: one_relation(wanted)) for _ in effort.repeat(3)]
    theirs = report.add("CPU time to compile", "s", "One dd relation", times)
    report.at_least("The relation's time over ours", theirs / ours, 5)
    entries = report.add("Entries", "", "Wiresift", [summary(compilation)["entries"]])
    least = report.add("Entries", "", "The least possible", [least_entries(wanted)])
    report.at_most("Entries over the least", entries / least, 1.2)

    changes, written, switch = defaultdict(list), defaultdict(list), compilation.contents.copy()
    for each in wishes(effort.size(200), seed=1):
        for kind, change in ("Adding", compilation.add), ("Removing", compilation.remove):
            updates = []

            def step(change=change, each=each, updates=updates) -> None:
                change(rule(*each))
                updates.extend(compilation.update())

            changes[kind].append(cpu_seconds(step) * 1e3)
            written[kind].append(len(updates))
            check(all(switch.get(u.key) != u.parameters for u in updates), "a needless write")
            tables.apply(switch, updates)
    check(switch == compilation.contents, "the updates do not lead to the entries")
    for kind, samples in changes.items():
        report.add("CPU time for one filter", "ms", kind, samples)
        report.at_most(f"{kind} one, in % of the whole, at worst", max(samples) / ours / 10, 1)
    for kind, counts in written.items():
        report.add("Updates written", "", kind, counts)
    return report


if __name__ == "__main__":
    main(measure)

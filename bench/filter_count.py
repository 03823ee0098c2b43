"""The matcher with 100,000 filters against 10, on records that match as often in both cases."""

from collections.abc import Iterator
from random import Random

from bench.frame import Effort, Report, check, cpu_seconds, main
from bench.matcher import BATCH_RECORDS, SYMBOLS, trade
from tests.oracle import Record
from tests.strategies import encode_batch
from wiresift.filters.filter import Filter
from wiresift.filters.matcher import Matcher

FILTERS = 100_000
RECORDS = 60_000
FEW = [f'stock == "{symbol}" and price > 50' for symbol in SYMBOLS[:10]]


def other_symbols(count: int) -> Iterator[str]:
    return (f'stock == "T{n}" and price > 50' for n in range(count))


def higher_prices(count: int) -> Iterator[str]:
    """Every record passes the test of its symbol, and must be looked up among a thousand prices."""
    return (f'stock == "{SYMBOLS[n % 100]}" and price > {1000 + n // 100}' for n in range(count))


def measure(effort: Effort) -> Report:
    quantity, rng = "CPU time for a record", Random(0)
    report = Report("The matcher as filters grow", plotted=[quantity])
    records = [Record(n, 0, None, trade(rng, n)) for n in range(RECORDS)]
    data = b"".join(
        encode_batch(records[n : n + BATCH_RECORDS]) for n in range(0, RECORDS, BATCH_RECORDS)
    )
    more = effort.size(FILTERS) - len(FEW)
    cases = {
        "10 filters": (),
        "100,000, other symbols": other_symbols(more),
        "100,000, same symbols": higher_prices(more),
    }
    tables = {
        name: Matcher(map(Filter.parse, [*FEW, *texts])).snapshot() for name, texts in cases.items()
    }
    few, *many = (each.scan(data, 0, 0) for each in tables.values())
    check(few.records == RECORDS and few.counts, "the scan stopped short")
    check(all(each.batches == few.batches for each in many), "the matches differ")
    samples: dict[str, list[float]] = {name: [] for name in tables}
    for _ in effort.repeat(25):
        for name, each in tables.items():
            samples[name].append(
                cpu_seconds(lambda each=each: each.scan(data, 0, 0)) / RECORDS * 1e9
            )
    base, *others = (report.add(quantity, "ns", name, each) for name, each in samples.items())
    for name, time in zip(list(cases)[1:], others, strict=True):
        report.at_most(f"{name}, over 10", time / base, 2)
    report.notes.append(f"{sum(few.counts.values()) / RECORDS:.1%} of the records match.")
    return report


if __name__ == "__main__":
    main(measure)

"""The host matcher against `json.loads` and the same predicate in Python, on 256-byte JSON.

The matcher does more than its rival: it also checks CRCs, walks the record batches and builds
the filtered ones, while Python is handed a ready list of values.
"""

import json
from collections.abc import Callable, Sequence
from random import Random
from typing import NamedTuple

from bench.frame import Effort, Report, check, cpu_seconds, main
from tests.oracle import Record
from tests.strategies import decode_batches, encode_batch
from wiresift.filters.filter import Filter
from wiresift.filters.matcher import Matcher

TARGET = 10
VALUE_BYTES = 256
BATCH_RECORDS = 60  # Fills the 16 KiB that Kafka's producer batches by default.
FETCH_BATCHES = 64  # And these the 1 MiB that a consumer fetches.
SYMBOLS = ["GOOGL", *(f"S{number}" for number in range(99))]


class Case(NamedTuple):
    text: str
    select: Callable[[Sequence[bytes]], list[bytes]]


# Python at its fastest: each predicate is written into its loop, and decoding the bytes first
# spares `json.loads` guessing their encoding.
CASES = [
    Case(
        'stock == "GOOGL" and price > 50',
        lambda values: [
            value
            for value in values
            if (trade := json.loads(value.decode()))["stock"] == "GOOGL" and trade["price"] > 50
        ],
    ),
    Case(
        'account.region in ("eu", "uk") and shares >= 9000',
        lambda values: [
            value
            for value in values
            if (trade := json.loads(value.decode()))["account"]["region"] in ("eu", "uk")
            and trade["shares"] >= 9000
        ],
    ),
    Case(
        'note prefix "ab" or price < 0.5',
        lambda values: [
            value
            for value in values
            if (trade := json.loads(value.decode()))["note"].startswith("ab")
            or trade["price"] < 0.5
        ],
    ),
]


def trade(rng: Random, number: int) -> bytes:
    """Thirteen values of varying widths, two of them nested. The last pads it to size."""
    fields = {
        "id": number,
        "time": 1_700_000_000_000 + number * 7,
        "stock": rng.choice(SYMBOLS),
        "side": rng.choice(["buy", "sell"]),
        "price": rng.randrange(1, 10_000) / 100,
        "shares": rng.randrange(1, 10_000),
        "venue": rng.choice(["XNAS", "XNYS", "BATS", "IEX"]),
        "order": f"{rng.getrandbits(128):032x}",
        "account": {"id": rng.randrange(10**6), "region": rng.choice(["eu", "uk", "us", "apac"])},
        "short": rng.random() < 0.1,
        "currency": "USD",
        "note": "",
    }
    spare = VALUE_BYTES - len(json.dumps(fields, separators=(",", ":")))
    fields["note"] = "".join(rng.choices("abcdefghijklmnop ", k=spare))
    return json.dumps(fields, separators=(",", ":")).encode()


def as_fetches(values: Sequence[bytes]) -> list[bytes]:
    records = [Record(at, 1_700_000_000_000 + at, None, value) for at, value in enumerate(values)]
    starts = range(0, len(records), BATCH_RECORDS)
    batches = [encode_batch(records[at : at + BATCH_RECORDS]) for at in starts]
    starts = range(0, len(batches), FETCH_BATCHES)
    return [b"".join(batches[at : at + FETCH_BATCHES]) for at in starts]


def compare(
    report: Report, case: Case, values: list[bytes], fetches: list[bytes], rounds: range
) -> None:
    filter_ = Filter.parse(case.text)
    tables = Matcher([filter_]).snapshot()

    def native() -> list[bytes]:
        return [tables.scan(data, 0, 0).batches.get(filter_.key, b"") for data in fetches]

    expected = case.select(values)
    found = [record.value for record in decode_batches(b"".join(native()))]
    check(found == expected, f"the matcher and Python disagree on {case.text}")
    # The two take turns, so that a busy spell of the machine slows both.
    times = [(cpu_seconds(native), cpu_seconds(lambda: case.select(values))) for _ in rounds]
    label = f"`{case.text}` ({len(expected) / len(values):.1%} match)"
    ours, theirs = (
        report.add(label, "ns", subject, [seconds * 1e9 / len(values) for seconds in column])
        for subject, column in zip(("Matcher", "Python"), zip(*times, strict=True), strict=True)
    )
    report.at_least(f"Python's time over the matcher's for `{case.text}`", theirs / ours, TARGET)


def measure(effort: Effort) -> Report:
    rng = Random(1)
    values = [trade(rng, number) for number in range(effort.size(100_000))]
    check({len(value) for value in values} == {VALUE_BYTES}, "a value has the wrong size")
    fetches = as_fetches(values)
    report = Report("The matcher against Python: CPU time for each record")
    for case in CASES:
        compare(report, case, values, fetches, effort.repeat(9))
    return report


if __name__ == "__main__":
    main(measure)

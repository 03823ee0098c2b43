"""The demo's records: generated, or read from a file of JSON lines."""

import json
import random
from pathlib import Path
from typing import NamedTuple

from wiresift.cli.demo.errors import DemoError
from wiresift.cli.json_lines import read_json_lines
from wiresift.filters.text_file import TextFileError

_GENERATED_RECORDS = 20_000
_REGIONS = ("us",) * 49 + ("eu",)
_STOCKS = ("AAPL", "MSFT", "NVDA", "AMZN", "META", "TSLA", "GOOGL", "ORCL", "INTC", "CSCO")


class Record(NamedTuple):
    key: str
    region: str
    """Sent as a header."""
    value: bytes
    fields: dict[str, object]


def _record(number: int, value: bytes, fields: dict[str, object]) -> Record:
    return Record(f"record-{number}", _REGIONS[number % len(_REGIONS)], value, fields)


def generated_feed() -> list[Record]:
    rng = random.Random(1)
    weights = [0.55**rank for rank in range(len(_STOCKS))]
    records = []
    for number in range(_GENERATED_RECORDS):
        trade: dict[str, object] = {
            "stock": rng.choices(_STOCKS, weights)[0],
            "price": round(rng.lognormvariate(4, 0.5), 2),
            "auction": rng.random() < 0.1,
            "order": rng.randbytes(90).hex(),
        }
        records.append(_record(number, json.dumps(trade).encode(), trade))
    return records


def read_feed(file: Path) -> list[Record]:
    try:
        return [_record(number, *line) for number, line in enumerate(read_json_lines(file))]
    except TextFileError as error:
        raise DemoError(str(error)) from None

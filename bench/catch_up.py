"""Catching up on a view of 10 records in 10 million, against only checksumming the log."""

import json
import time
from contextlib import closing
from pathlib import Path
from random import Random

from confluent_kafka import Consumer, TopicPartition

from bench.frame import Effort, Report, check, main
from bench.load import systems
from bench.matcher import trade
from tests.harness.gateway import Gateway
from tests.harness.wire import Wire, batch
from wiresift.native.log import checksum

RECORDS, MATCHES, BATCH_RECORDS = 10_000_000, 10, 1000
FILTERS = {"Header": '@header.kind == "rare"', "JSON field": 'stock == "RARE"'}


def fill(wire: Wire, count: int) -> list[int]:
    """Returns the offsets that match. The last record is one."""
    rng = Random(0)
    common = [
        {"value": trade(rng, n), "headers": [("kind", b"common")]} for n in range(BATCH_RECORDS)
    ]
    value = json.dumps(json.loads(trade(rng, 0)) | {"stock": "RARE"}).encode()
    usual, last = (
        batch(common),
        batch([*common[1:], {"value": value, "headers": [("kind", b"rare")]}]),
    )
    each = count // BATCH_RECORDS // MATCHES
    for data in ([usual] * (each - 1) + [last]) * MATCHES:
        check(not wire.produce("feed", data).error_code, "a batch was refused")
    return [(n + 1) * each * BATCH_RECORDS - 1 for n in range(MATCHES)]


def checksumming_seconds(directory: Path) -> float:
    buffer, began = bytearray(1 << 20), time.perf_counter()
    for path in directory.rglob("*.log"):
        with path.open("rb", buffering=0) as file:
            while size := file.readinto(buffer):
                checksum(b"", memoryview(buffer)[:size])
    return time.perf_counter() - began


def reading_seconds(gateway: Gateway, wire: Wire, text: str, offsets: list[int]) -> float:
    """Each round has a new view, so nothing is cached."""
    wire.create_view("view", "feed", text)
    with closing(Consumer({"bootstrap.servers": gateway.bootstrap, "group.id": "b"})) as consumer:
        consumer.list_topics("view")
        began = time.perf_counter()
        consumer.assign([TopicPartition("view", 0, 0)])
        got = [message.offset() for message in consumer.consume(MATCHES, 120)]
        seconds = time.perf_counter() - began
    check(got == offsets, f"the view gave {got}")
    wire.delete_topic("view")
    return seconds


def measure(effort: Effort) -> Report:
    report, count = Report("Catching up on a sparse view", plotted=["Rate"]), effort.size(RECORDS)
    with systems.folder() as folder, Gateway(folder) as gateway, Wire(gateway.bootstrap) as wire:
        wire.create_topic("feed")
        offsets = fill(wire, count)
        systems.settle()
        rates = (count / checksumming_seconds(gateway.data_dir) for _ in effort.rounds)
        base = report.add("Rate", "records/s", "Only checksumming", rates)
        for name, text in FILTERS.items():
            rates = (count / reading_seconds(gateway, wire, text, offsets) for _ in effort.rounds)
            rate = report.add("Rate", "records/s", name, rates)
            report.at_least(f"{name}, over only checksumming", rate / base, 0.25)
    return report


if __name__ == "__main__":
    main(measure)

"""Produce-to-consume latency on each path, with librdkafka at both ends or the datagram client.

One view takes 5% of a feed of 256-byte JSON. Latency counts from the intended time of sending.
"""

import multiprocessing
import tempfile
import time
from collections.abc import Iterator
from contextlib import aclosing, contextmanager
from functools import partial
from pathlib import Path

import uvloop
from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition

from bench.frame import Effort, Report, check, main, percentile
from tests.harness.fabric import Fabric
from tests.harness.gateway import Gateway
from tests.harness.wire import Wire
from wiresift.clients import subscribe

KINDS = 20
RATE = 2000
ROUND_S = 4
WARM_UP_S = 4
PATHS = ("Standalone", "Edge, by host", "Edge, by switch", "Datagram client")


@contextmanager
def deployed(path: str, folder: Path) -> Iterator[tuple[Gateway, Gateway]]:
    """The gateway with the log, and the one that the consumer uses."""
    if path == "Edge, by switch":
        with Fabric(folder) as fabric:
            yield fabric.origin, fabric.edges[0]
        return
    with Gateway(folder / "origin") as origin:
        if path == "Standalone":
            yield origin, origin
        else:
            with Gateway(folder / "edge", "--upstream", origin.bootstrap) as edge:
                yield origin, edge


def produce(bootstrap: str, count: int, rate: int) -> None:
    settings = {"linger.ms": 0, "acks": 1, "socket.nagle.disable": True}
    producer = Producer({"bootstrap.servers": bootstrap} | settings)
    producer.list_topics("feed")
    began = time.monotonic()
    for n in range(count):
        due = began + n / rate
        time.sleep(max(due - time.monotonic(), 0))
        producer.produce(
            "feed", f'{{"kind": {n % KINDS}, "pad": "'.ljust(254, "x") + '"}', str(due)
        )
    producer.flush()


def start_producing(origin: Gateway, count: int, rate: int) -> multiprocessing.Process:
    spawn = multiprocessing.get_context("spawn")
    (sender := spawn.Process(target=produce, args=(origin.bootstrap, count, rate))).start()
    return sender


def make_view(origin: Gateway) -> None:
    with Wire(origin.bootstrap) as wire:
        wire.create_topic("feed")
        wire.create_view("view", "feed", "kind == 0")


def received(edge: Gateway) -> tuple[float, float]:
    """By the switch, and in all."""
    name = "wiresift_records_received_total"
    return edge.metric(name, path="switch"), edge.metric(name)


def stream(origin: Gateway, serving: Gateway, rate: int, seconds: int) -> tuple[list[float], float]:
    """The latencies after the warm-up, and the share of records that came by the switch."""
    make_view(origin)
    consumer = Consumer({"bootstrap.servers": serving.bootstrap, "group.id": "bench"})
    consumer.assign([TopicPartition("view", 0, OFFSET_BEGINNING)])
    count, latencies = rate * (WARM_UP_S + seconds), []
    sender = start_producing(origin, count, rate)
    for offset in range(0, count, KINDS):
        message = consumer.poll(30)
        check(message and message.offset() == offset, f"offset {offset} did not arrive")
        latencies.append(time.monotonic() - float(message.key()))
        if len(latencies) == rate * (WARM_UP_S - 1) // KINDS:
            before = received(serving)
    sender.join()
    by_switch, total = (now - then for now, then in zip(received(serving), before, strict=True))
    consumer.close()
    return latencies[rate * WARM_UP_S // KINDS :], by_switch / (total or 1)


async def by_datagrams(fabric: Fabric, rate: int, seconds: int) -> tuple[list[float], float]:
    """As `stream`. The share is all or nothing: whether the client fetched any of the view."""
    make_view(origin := fabric.origin)
    count, latencies = rate * (WARM_UP_S + seconds), []
    sender = start_producing(origin, count, rate)
    fetched = partial(origin.metric, "wiresift_fetched_bytes_total", kind="view")
    records = subscribe(origin.bootstrap, "view", start="earliest", switch=fabric.port("client1"))
    async with aclosing(records):
        for offset in range(0, count, KINDS):
            record = await anext(records)
            latencies.append(time.monotonic() - float(record.key))
            check(record.offset == offset, f"offset {offset} did not arrive")
            if len(latencies) == rate * (WARM_UP_S - 1) // KINDS:
                before = fetched()
    sender.join()
    return latencies[rate * WARM_UP_S // KINDS :], float(fetched() == before)


def run(path: str, folder: Path, seconds: int) -> tuple[list[float], float]:
    if path == "Datagram client":
        with Fabric(folder, edges=0, clients=1) as fabric:
            return uvloop.run(by_datagrams(fabric, RATE, seconds))
    with deployed(path, folder) as gateways:
        return stream(*gateways, RATE, seconds)


def measure(effort: Effort) -> Report:
    report = Report(f"Latency on each path, at {RATE:,} records a second", plotted=["p50", "p99"])
    rounds, each = effort.repeat(3), RATE * ROUND_S // KINDS
    for path in PATHS:
        with tempfile.TemporaryDirectory() as folder:
            latencies, share = run(path, Path(folder), ROUND_S * len(rounds))
        for percent in (50, 99):
            cuts = [percentile(latencies[n * each :][:each], percent) * 1e3 for n in rounds]
            report.add(f"p{percent}", "ms", path, cuts)
        report.add("Records by the switch", "%", path, [share * 100])
    return report


if __name__ == "__main__":
    main(measure)

"""Memory and descriptors of a fabric while views, consumers and connections come and go.

python -m bench.soak [MINUTES]. It fails on a wrong delivery, or if the last third of the run needs
3% more memory or 10% more descriptors than the second. In the first, small caches fill.
"""

import itertools
import json
import socket
import statistics
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from random import Random

from confluent_kafka import Consumer, Producer, TopicPartition

from bench.frame import Report, check, resident_bytes
from tests.harness.fabric import Fabric
from tests.harness.gateway import Gateway
from tests.harness.wire import Wire

CONFIG = """
fabric = {cache_bytes = 4_000_000, idle_seconds = 5}
limits.view_cache_bytes = 4_000_000
groups.retention_check_interval_ms = 60_000
"""
RETENTION = {"segment.bytes": "4000000", "retention.bytes": "16000000"}
KINDS, PARTS = 10, 6
GROWTH = {"MiB": 1.03, "descriptors": 1.1}
_names = itertools.count()


def produce(fabric: Fabric, stop: threading.Event) -> int:
    """Record n has the offset n."""
    producer = Producer({"bootstrap.servers": fabric.origin.bootstrap, "enable.idempotence": True})
    count = 0
    while not stop.wait(0.01):
        for n in range(count, count := count + 10):
            producer.produce("feed", json.dumps({"n": n, "kind": n % KINDS}).ljust(256))
        producer.poll(0)
    check(not producer.flush(60), "records were not stored")
    return count


def read(gateway: Gateway, stop: threading.Event, rng: Random) -> int:
    """Each view has a filter, a name and a group that were never seen before."""
    views = 0
    while not stop.is_set():
        number = next(_names)
        view, kind = f"view{number}", rng.randrange(KINDS)
        with Wire(gateway.bootstrap) as wire:
            wire.create_view(view, "feed", f"kind == {kind} and n > {-1 - number}")
        consumer = Consumer(
            {"bootstrap.servers": gateway.bootstrap, "group.id": view, "log_level": 0}
        )
        if rng.random() < 0.5:
            consumer.subscribe([view])
        else:
            _, end = consumer.get_watermark_offsets(TopicPartition("feed", 0))
            consumer.assign([TopicPartition(view, 0, max(end - rng.randrange(10_000), 0))])
        offsets, until = [], time.monotonic() + rng.uniform(1, 6)
        while time.monotonic() < until:
            offsets += (each.offset() for each in consumer.consume(500, 0.1) if not each.error())
        consumer.close()
        exact = all(b - a == KINDS for a, b in itertools.pairwise(offsets))
        check(exact and {n % KINDS for n in offsets} <= {kind}, f"{view} was not exact")
        with Wire(gateway.bootstrap) as wire:
            wire.delete_topic(view)
        views += 1
    return views


def connect(fabric: Fabric, stop: threading.Event, rng: Random) -> int:
    """Connections that say nothing, or leave in the middle of a request."""
    count = 0
    while not stop.wait(0.05):
        gateway, count = rng.choice([fabric.origin, *fabric.edges]), count + 1
        with socket.create_connection((gateway.host, gateway.port)) as client:
            client.sendall(rng.choice([b"", b"\0\0\1\0half"]))
    return count


def main(minutes: float) -> None:
    stop, report = threading.Event(), Report(f"{minutes:g} minutes of churn")
    with (
        tempfile.TemporaryDirectory() as folder,
        Fabric(Path(folder), edges=2, switch="table_size = 16", config=CONFIG) as fabric,
        ThreadPoolExecutor(11) as pool,
    ):
        with Wire(fabric.origin.bootstrap) as wire:
            wire.create_topic("feed", configs=RETENTION)
        jobs = [pool.submit(produce, fabric, stop), pool.submit(connect, fabric, stop, Random(0))]
        gateways = [fabric.origin, *fabric.edges * 4]
        jobs += (pool.submit(read, each, stop, Random(n)) for n, each in enumerate(gateways))
        watched = dict(
            zip(
                ("Origin", "Edge 1", "Edge 2", "Switch"),
                (fabric.origin, *fabric.edges, fabric.switch),
                strict=True,
            )
        )
        samples = {(name, what): [] for what in GROWTH for name in watched}
        try:
            for _ in range(round(minutes * 30)):
                time.sleep(2)
                for name, each in watched.items():
                    samples[name, "MiB"].append(resident_bytes(each.process.pid) / 2**20)
                    samples[name, "descriptors"].append(each.metric("process_open_fds"))
                if any(job.done() for job in jobs):
                    break
        finally:
            stop.set()
        records, connections, *views = (job.result() for job in jobs)
    report.notes.append(
        f"{records:,} records, {sum(views):,} views, {connections:,} cut connections."
    )
    for (name, what), values in samples.items():
        size = len(values) // PARTS
        parts = [statistics.mean(values[n * size : (n + 1) * size]) for n in range(PARTS)]
        for n, value in enumerate(parts, 1):
            report.add(name, what, f"To minute {n * minutes / PARTS:g}", [value])
        report.at_most(
            f"{name}, {what}: last third over second",
            sum(parts[4:]) / sum(parts[2:4]),
            GROWTH[what],
        )
    print(report.markdown())
    sys.exit(not all(target.met for target in report.targets))


main(float(sys.argv[1]) if sys.argv[1:] else 30)

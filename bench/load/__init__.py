"""The load: one producer and many consumers in C on librdkafka, which check every record."""

import json
import subprocess
import time
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import confluent_kafka

from bench.frame import CpuMeter, check
from tests.harness.builds import built, require
from tests.harness.kafka import java, kafka_jars

HERE = Path(__file__).parent
SYMBOLS = 200

_PRODUCER = {"acks": 1, "delivery.report.only.error": "true", "socket.nagle.disable": "true"}
_CONSUMER = {"socket.nagle.disable": "true", "fetch.queue.backoff.ms": 1}


class Tuning(NamedTuple):
    """Client settings. Both systems get the same."""

    producer: Mapping[str, object]
    consumer: Mapping[str, object]


THROUGHPUT = Tuning(
    _PRODUCER | {"linger.ms": 20, "batch.size": 1_000_000, "queue.buffering.max.messages": 20_000},
    _CONSUMER | {"fetch.min.bytes": 65_536, "fetch.wait.max.ms": 100},
)
# Five requests in flight is the default of the Java client. It lets batches form under load.
LATENCY = Tuning(_PRODUCER | {"linger.ms": 0, "max.in.flight": 5}, _CONSUMER)


class Round(NamedTuple):
    count: int
    seconds: float
    cpu: dict[str, float]
    """Seconds, for the producer, the consumers and each part of the system."""
    consumed: dict[str, float]
    """`bytes` from the sockets, and at a fixed rate `p50_ms` and `p99_ms`."""


def _native() -> list[str]:
    """Linked with the librdkafka of the pinned confluent-kafka, not the system's."""
    require("cc")
    check(Path("/usr/include/librdkafka").exists(), "install librdkafka's headers (librdkafka-dev)")
    libraries = Path(confluent_kafka.__file__).parents[1] / "confluent_kafka.libs"
    (library,) = libraries.glob("librdkafka*.so*")
    command = ["cc", "-O2", "load.c", str(library), f"-Wl,-rpath,{libraries}", "-pthread", "-oload"]
    return [str(built("load", [HERE / "load.c"], command) / "load")]


def _java() -> list[str]:
    classes = built(
        "filtering", [HERE / "Filtering.java"], ["javac", "-cp", kafka_jars(), "Filtering.java"]
    )
    return java("Filtering", classes=[classes], options=("-XX:+UseParallelGC", "-Xms2g", "-Xmx2g"))


class Process:
    def __init__(self, command: list[object], settings: Mapping[str, object]) -> None:
        arguments = [*map(str, command), *(f"{key}={value}" for key, value in settings.items())]
        self._process = subprocess.Popen(
            arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )
        self.pid = self._process.pid

    def __enter__(self) -> "Process":
        self.finish()
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.communicate()

    def begin(self, count: int, rate: int = 0) -> None:
        print(count, rate, file=self._process.stdin, flush=True)

    def finish(self) -> dict[str, float]:
        check(line := self._process.stdout.readline(), "the load stopped, for the reason above")
        return json.loads(line)


def producer(bootstrap: str, topic: str, partitions: int, tuning: Tuning) -> Process:
    return Process([*_native(), "produce", bootstrap, topic, partitions], tuning.producer)


def consumers(
    bootstrap: str, topic: str, partitions: int, count: int, how: str, tuning: Tuning
) -> Process:
    """`how` is plain, view (consumer N reads TOPIC.N), filter, or java (which filters too)."""
    program, settings = _native(), tuning.consumer
    if how == "java":
        program = _java()
        settings = {"check.crcs": "false", "max.poll.records": 100_000, "receive.buffer.bytes": -1}
        settings["fetch.min.bytes"] = tuning.consumer.get("fetch.min.bytes", 1)
        settings["fetch.max.wait.ms"] = tuning.consumer.get("fetch.wait.max.ms", 500)
    return Process([*program, "consume", bootstrap, topic, partitions, count, how], settings)


class Flow(ExitStack):
    """A producer and its consumers, and the processes between them."""

    def __init__(self, sender: Process, *readers: Process, **system: int | list[int]) -> None:
        super().__init__()
        self._sender, *self._readers = map(self.enter_context, (sender, *readers))
        self._pids = {"producer": sender.pid, "consumers": [r.pid for r in readers], **system}

    def run(self, count: int, rate: int = 0) -> Round:
        """Until every consumer has all of its records. Without `rate`, as fast as they go."""
        count -= count % -SYMBOLS
        meter, began = CpuMeter(**self._pids), time.perf_counter()
        for each in *self._readers, self._sender:
            each.begin(count, rate)
        _, *consumed = [each.finish() for each in (self._sender, *self._readers)]
        return Round(
            count, time.perf_counter() - began, meter.read(), consumed[0] if consumed else {}
        )

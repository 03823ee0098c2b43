"""From starting the process to the first answered Metadata request, and memory when idle."""

import time
from collections.abc import Callable
from contextlib import suppress

from bench.frame import Effort, Report, main, resident_bytes
from bench.load import systems
from tests.harness.gateway import Gateway
from tests.harness.kafka import KafkaCluster
from tests.harness.wire import Wire
from wiresift.protocol.messages import MetadataRequest

IDLE_SECONDS = 3


def started(launch: Callable[[], int], bootstrap: str) -> tuple[float, float]:
    """Seconds and MiB. `launch` returns the process id."""
    began, pid, brokers = time.perf_counter(), launch(), []
    while not brokers:
        time.sleep(0.005)
        with suppress(ConnectionError), Wire(bootstrap) as wire:
            brokers = wire.call(MetadataRequest(topics=[]), 12).brokers
    seconds = time.perf_counter() - began
    time.sleep(IDLE_SECONDS)
    return seconds, resident_bytes(pid) / 2**20


def measure(effort: Effort) -> Report:
    report, found = Report("Starting up", plotted=["Time to ready", "Resident when idle"]), {}
    with systems.folder() as folder:
        with KafkaCluster(folder, jvm_options=systems.KAFKA_JVM) as kafka:
            (broker,) = kafka.brokers
            found["Kafka"] = []
            for _ in effort.rounds:
                # Killed, it would wait at its next start for its own registration to lapse.
                broker.process.terminate()
                broker.process.wait()
                found["Kafka"].append(started(broker.start, kafka.bootstrap))
        with Gateway(folder / "gateway") as gateway:
            found["Wiresift"] = []
            for _ in effort.rounds:
                gateway.stop()
                found["Wiresift"].append(started(gateway.launch, gateway.bootstrap))
    for column, (quantity, unit) in enumerate(zip(report.plotted, ("s", "MiB"), strict=True)):
        theirs, ours = (
            report.add(quantity, unit, name, (row[column] for row in rows))
            for name, rows in found.items()
        )
        report.at_most(f"{quantity}, over Kafka's", ours / theirs, 0.25)
    return report


if __name__ == "__main__":
    main(measure)

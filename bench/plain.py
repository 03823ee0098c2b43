"""A plain topic without views: what Wiresift costs as a drop-in broker."""

import time

from bench.frame import CpuMeter, Effort, Report, main
from bench.load import LATENCY, THROUGHPUT, Flow, consumers, producer, systems
from bench.load.systems import System

RECORDS = 2_000_000
RATE = 5000
LATENCY_ROUND_S = 2

Samples = dict[str, list[float]]


def throughput(system: System, count: int, effort: Effort) -> Samples:
    """Each round writes a topic, and then a new consumer reads it from the start."""
    samples: Samples = {"Produce": [], "Consume": [], "produce": [], "consume": []}
    for number in range(len(effort.repeat(3)) + len(effort.rounds)):
        topic = systems.create(system.bootstrap, f"plain-{number}", 1)
        with Flow(producer(system.bootstrap, topic, 1, THROUGHPUT), broker=system.pid) as load:
            written = load.run(count)
        meter, began = CpuMeter(broker=system.pid), time.perf_counter()
        with consumers(system.bootstrap, topic, 1, 1, "plain", THROUGHPUT) as reader:
            reader.begin(count)
            reader.finish()
            samples["Consume"].append(count / (time.perf_counter() - began))
        samples["consume"].append(meter.read()["broker"] / count * 1e9)
        samples["Produce"].append(count / written.seconds)
        samples["produce"].append(written.cpu["broker"] / count * 1e9)
        systems.delete(system.bootstrap, topic)
    return {name: values[-len(effort.rounds) :] for name, values in samples.items()}


def latency(system: System, effort: Effort) -> Samples:
    topic = systems.create(system.bootstrap, "prompt", 1)
    reader = consumers(system.bootstrap, topic, 1, 1, "plain", LATENCY)
    with Flow(producer(system.bootstrap, topic, 1, LATENCY), reader, broker=system.pid) as load:
        load.run(effort.size(RATE * 25), RATE)  # The JVM compiles its paths for small requests.
        rounds = [load.run(RATE * LATENCY_ROUND_S, RATE) for _ in effort.rounds]
    return {name: [each.consumed[f"{name}_ms"] for each in rounds] for name in ("p50", "p99")}


def measure(effort: Effort) -> Report:
    report, found = Report("A plain topic", plotted=["Produce", "Consume", "p50", "p99"]), {}
    for start in systems.kafka, systems.wiresift:
        with start() as system:
            prompt = latency(system, effort)
            found[system.name] = prompt | throughput(system, effort.size(RECORDS), effort)

    def ratio(quantity: str, unit: str, key: str) -> float:
        theirs, ours = (report.add(quantity, unit, name, each[key]) for name, each in found.items())
        return ours / theirs

    for name in "Produce", "Consume":
        report.at_least(f"{name} rate over Kafka's", ratio(name, "records/s", name), 1)
    for name in "produce", "consume":
        ratio(f"Broker's CPU to {name} a record", "ns", name)
    for name in "p50", "p99":
        report.at_most(f"{name} over Kafka's", ratio(name, "ms", name), 1)
    report.notes.append(f"Latency is at {RATE:,} records a second, with linger.ms=0.")
    return report


if __name__ == "__main__":
    main(measure)

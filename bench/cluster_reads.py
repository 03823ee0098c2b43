"""What a gateway with 32 views and consumers reads from Kafka, against one plain consumer."""

import re
import subprocess

from bench.frame import Effort, Report, main
from bench.load import LATENCY, THROUGHPUT, Flow, consumers, producer, systems

CONSUMERS = 32
PARTITIONS = 4


def received_bytes(pid: int, upstream: str) -> dict[str, int]:
    """By the kernel's count, on each of a process's connections to the upstream."""
    listed = subprocess.run(
        ["ss", "-tinpOH", "dst", upstream], capture_output=True, text=True, check=True
    ).stdout
    own = (line for line in listed.splitlines() if f"pid={pid}," in line)
    return {
        line.split()[3]: int(found[1])
        for line in own
        if (found := re.search(r"bytes_received:(\d+)", line))
    }


def measure(effort: Effort) -> Report:
    report = Report("Reading from Kafka for 32 views")
    cases = {
        "100,000 records a second": (200_000, 100_000, LATENCY),
        "Flat out": (1_000_000, 0, THROUGHPUT),
    }
    with systems.kafka() as kafka, systems.wiresift("--upstream", kafka.bootstrap) as gateway:
        for number, (case, (count, rate, tuning)) in enumerate(cases.items()):
            topic = systems.create(gateway.bootstrap, f"feed-{number}", PARTITIONS, CONSUMERS)
            with Flow(
                producer(kafka.bootstrap, topic, PARTITIONS, tuning),
                consumers(kafka.bootstrap, topic, PARTITIONS, 1, "plain", tuning),
                consumers(gateway.bootstrap, topic, PARTITIONS, CONSUMERS, "view", tuning),
            ) as load:
                plain, ours = [], []
                for _ in effort.rounds:
                    before = received_bytes(gateway.pid, kafka.bootstrap)
                    plain.append(load.run(effort.size(count), rate).consumed["bytes"] / 1e6)
                    after = received_bytes(gateway.pid, kafka.bootstrap)
                    ours.append(sum(n - before.get(key, 0) for key, n in after.items()) / 1e6)
            report.add(case, "MB", "One plain consumer", plain)
            report.add(case, "MB", "The gateway", ours)
            report.at_most(f"{case}, over all rounds", sum(ours) / sum(plain), 1.1)
    return report


if __name__ == "__main__":
    main(measure)

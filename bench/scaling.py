"""Ten times the log, the partitions and the connections: the gateway's CPU time and memory."""

from collections.abc import Callable
from contextlib import ExitStack

from bench.frame import CpuMeter, Effort, Report, check, main, resident_bytes
from bench.load import THROUGHPUT, Flow, consumers, producer, systems
from bench.load.systems import System
from tests.harness.wire import Wire, fetch_request, records

POLLS = 20


def through_partitions(system: System, partitions: int, count: int) -> None:
    topic = systems.create(system.bootstrap, "feed", partitions, views=1)
    reader = consumers(system.bootstrap, topic, partitions, 1, "view", THROUGHPUT)
    with Flow(producer(system.bootstrap, topic, partitions, THROUGHPUT), reader) as load:
        load.run(count)


def log(system: System, size: int) -> None:
    through_partitions(system, 1, size)


def partitions(system: System, size: int) -> None:
    through_partitions(system, size, 1000 * size)


def connections(system: System, size: int) -> None:
    """Each waits on a view, and is answered when a record matches."""
    topic = systems.create(system.bootstrap, "feed", 1, views=1)
    with ExitStack() as stack:
        writer, *readers = (stack.enter_context(Wire(system.bootstrap)) for _ in range(size + 1))
        for offset in range(POLLS):
            for reader in readers:
                reader.send(fetch_request(f"{topic}.0", {0: offset}, max_wait_ms=60_000), 12)
            writer.produce(topic, [b'{"stock": "S000"}'])
            for reader in readers:
                got = records(reader.receive().responses[0].partitions[0].records)
                check([each.offset for each in got] == [offset], "a poll got the wrong records")


def cost(work: Callable[[System, int], None], size: int) -> tuple[float, float]:
    """CPU seconds, and the MiB by which the peak memory exceeds that of the idle gateway."""
    with systems.wiresift() as system:
        meter, idle = CpuMeter(gateway=system.pid), resident_bytes(system.pid, "VmHWM")
        work(system, size)
        return meter.read()["gateway"], (resident_bytes(system.pid, "VmHWM") - idle) / 2**20


def measure(effort: Effort) -> Report:
    report = Report("Ten times the work")
    cases = {
        "records": (log, 10_000_000),
        "partitions": (partitions, 1000),
        "connections": (connections, 1000),
    }
    for name, (work, full) in cases.items():
        sizes = {"A tenth": effort.size(full) // 10, "All": effort.size(full)}
        costs = {
            label: [cost(work, size) for _ in effort.repeat(3)] for label, size in sizes.items()
        }
        for column, (quantity, unit) in enumerate([("CPU time", "s"), ("added memory", "MiB")]):
            small, large = (
                report.add(
                    f"{full:,} {name}: {quantity}", unit, label, (row[column] for row in rows)
                )
                for label, rows in costs.items()
            )
            report.at_most(f"Ten times the {name}: {quantity}", large / max(small, 1e-3), 10)
    return report


if __name__ == "__main__":
    main(measure)

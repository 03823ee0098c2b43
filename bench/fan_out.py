"""What an origin spends on 16 edges against one, through the built-in switch and by the host."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from bench.frame import Effort, Report, main
from bench.load import LATENCY, Flow, Tuning, consumers, producer, systems
from tests.harness.fabric import Fabric
from tests.harness.gateway import Gateway

EDGES, RATE, ROUND_S = 16, 5000, 2
TUNING = Tuning(LATENCY.producer | {"linger.ms": 5}, LATENCY.consumer)
READS = {"The whole topic": "plain", "A view of 0.5%": "view"}
COSTS = {"origin's CPU": "%", "origin sends": "MB/s", "all processes' CPU": "%"}


@contextmanager
def deployed(path: str, count: int) -> Iterator[tuple[Gateway, list[Gateway], list[int]]]:
    """The origin, its edges, and the switch's process if there is one."""
    with systems.folder() as folder, ExitStack() as stack:
        if path == "Switch":
            fabric = stack.enter_context(Fabric(folder, edges=count))
            yield fabric.origin, fabric.edges, [fabric.switch.process.pid]
        else:
            origin = stack.enter_context(Gateway(folder))
            edges = (Gateway(folder / str(n), "--upstream", origin.bootstrap) for n in range(count))
            yield origin, [stack.enter_context(edge) for edge in edges], []


def costs(
    origin: Gateway, edges: list[Gateway], switch: list[int], how: str, effort: Effort
) -> list[tuple[float, ...]]:
    def sent() -> float:
        tcp = origin.metric("wiresift_network_bytes_total", direction="out")
        return tcp + origin.metric("wiresift_fabric_sent_bytes_total")

    topic, rows = systems.create(origin.bootstrap, how, 1, views=1), []
    readers = [consumers(edge.bootstrap, topic, 1, 1, how, TUNING) for edge in edges]
    others = [edge.process.pid for edge in edges] + switch
    sender = producer(origin.bootstrap, topic, 1, TUNING)
    with Flow(sender, *readers, origin=origin.process.pid, others=others) as load:
        load.run(RATE * 4, RATE)
        for _ in effort.repeat(3):
            before, done = sent(), load.run(RATE * ROUND_S, RATE)
            spent = done.cpu["origin"] * 100, (sent() - before) / 1e6, sum(done.cpu.values()) * 100
            rows.append(tuple(each / done.seconds for each in spent))
    systems.delete(origin.bootstrap, topic)
    return rows


def measure(effort: Effort) -> Report:
    report = Report(f"One edge and {EDGES}, at {RATE:,} records a second")
    report.plotted = [f"The whole topic: {cost}" for cost in list(COSTS)[:2]]
    found = {}
    for path in "Switch", "Host":
        for count in 1, EDGES:
            with deployed(path, count) as parts:
                found[f"{path}, {count}"] = {
                    name: costs(*parts, how, effort) for name, how in READS.items()
                }
    for name in READS:
        for column, (cost, unit) in enumerate(COSTS.items()):
            one, many, *_ = (
                report.add(f"{name}: {cost}", unit, subject, (row[column] for row in rows[name]))
                for subject, rows in found.items()
            )
            if cost.startswith("origin"):
                report.at_most(f"{name}: {cost}, {EDGES} edges over one", many / one, 1.2)
    return report


if __name__ == "__main__":
    main(measure)

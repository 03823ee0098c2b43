"""What an origin spends on 16 edges against one, through the built-in switch and by the host."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from bench.frame import Effort, Report, main
from bench.load import LATENCY, Flow, Tuning, consumers, producer, systems
from tests.harness.fabric import Fabric
from tests.harness.gateway import Gateway

EDGES, RATE, ROUND_S = 16, 5000, 2
TUNING = Tuning(LATENCY.producer | {"linger.ms": 5}, LATENCY.consumer)
READS = {"The whole topic": "plain", "A view of 0.5%": "view"}
COSTS = {"origin's CPU": "%", "origin sends": "MB/s", "all processes' CPU": "%"}
Costs = tuple[float, ...]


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


@contextmanager
def loaded(
    origin: Gateway, edges: list[Gateway], switch: list[int], how: str
) -> Iterator[Callable[[], Costs]]:
    """Gives a function that runs one round."""

    def sent() -> float:
        tcp = origin.metric("wiresift_network_bytes_total", direction="out")
        return tcp + origin.metric("wiresift_fabric_sent_bytes_total")

    def one_round() -> Costs:
        before, done = sent(), load.run(RATE * ROUND_S, RATE)
        spent = done.cpu["origin"] * 100, (sent() - before) / 1e6, sum(done.cpu.values()) * 100
        return tuple(each / done.seconds for each in spent)

    topic = systems.create(origin.bootstrap, how, 1, views=1)
    readers = [consumers(edge.bootstrap, topic, 1, 1, how, TUNING) for edge in edges]
    others = [edge.process.pid for edge in edges] + switch
    sender = producer(origin.bootstrap, topic, 1, TUNING)
    with Flow(sender, *readers, origin=origin.process.pid, others=others) as load:
        load.run(RATE * 4, RATE)
        yield one_round
    systems.delete(origin.bootstrap, topic)


def costs(path: str, effort: Effort) -> dict[str, dict[str, list[Costs]]]:
    """The two sizes take turns, since the machine's speed drifts by more than they differ."""
    found: dict[str, dict[str, list[Costs]]] = {f"{path}, {count}": {} for count in (1, EDGES)}
    with deployed(path, 1) as small, deployed(path, EDGES) as large:
        for name, how in READS.items():
            with loaded(*small, how) as one, loaded(*large, how) as many:
                turns = [(one(), many()) for _ in effort.repeat(7)]
            for rows, rounds in zip(found.values(), zip(*turns, strict=True), strict=True):
                rows[name] = list(rounds)
    return found


def measure(effort: Effort) -> Report:
    report = Report(f"One edge and {EDGES}, at {RATE:,} records a second")
    report.plotted = [f"The whole topic: {cost}" for cost in list(COSTS)[:2]]
    found = costs("Switch", effort) | costs("Host", effort)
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

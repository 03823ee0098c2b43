"""The largest switch under MST and MST++, on the 6,474-node AS graph of SNAP."""

import gzip
from collections import Counter, defaultdict
from random import Random

from bench.frame import Effort, Report, main
from tests.harness.shapes import Shape
from tests.harness.shared import shared
from wiresift.filters.filter import Filter
from wiresift.offload.routing.network import Outage
from wiresift.offload.routing.policy import FOR_ANY_GRAPH, Routing
from wiresift.offload.sizing.estimate import Estimator
from wiresift.offload.tables import GROUPS

ORIGINS, COMPILED = 4, 12


def trial(links: list[list[str]], nodes: int, rules: int, rng: Random) -> dict[str, list[float]]:
    """Only the switches that fan out the most are compiled."""
    places = rng.sample(sorted({node for link in links for node in link}), ORIGINS + nodes)
    network = Shape(links, {f"h{n}": place for n, place in enumerate(places)}).network()
    origins, hosts = list(network.hosts)[:ORIGINS], list(network.hosts)[ORIGINS:]
    wanted = defaultdict(set)
    for host in hosts * rules:
        text = f'stock == "S{rng.randrange(100)}" and price > {rng.randrange(1000)}'
        wanted[Filter.parse(text)].add(host)
    estimator, found = Estimator(wanted), {}
    for policy in FOR_ANY_GRAPH:
        routing = Routing(network, origins, policy, 0, Outage())
        ports = Counter(port.switch for port in {p for host in hosts for p in routing.hops(host)})
        used = estimator.entries(routing, dict(ports.most_common(COMPILED))).values()
        hops = [len(tree.path(host)) for tree in routing.trees.values() for host in hosts]
        found[policy] = [
            max(each.total() - each[GROUPS] for each in used),
            max(each[GROUPS] for each in used),
            max(ports.values()),
            sum(hops) / len(hops),
        ]
    return found


def measure(effort: Effort) -> Report:
    report = Report("MST against MST++")
    for file in shared("graphs/snap-as733*"):
        with gzip.open(file, "rt") as lines:
            pairs = (line.split() for line in lines if not line.startswith("#"))
            links = list({frozenset(p): p for p in pairs if p[0] != p[1]}.values())
        for nodes, rules in (1000, 1), (100, 10), (1000, 10):
            size = effort.size(nodes)
            trials = [trial(links, size, rules, Random(seed)) for seed in effort.rounds]
            for index, unit in enumerate(("entries", "groups", "ports in use", "mean hops")):
                for policy in FOR_ANY_GRAPH:
                    samples = [each[policy][index] for each in trials]
                    report.add(f"{size:,} nodes with {rules}", unit, policy, samples)
    report.notes += ["The AS graph is not in ../shared/data."] * (not report.figures)
    return report


if __name__ == "__main__":
    main(measure)

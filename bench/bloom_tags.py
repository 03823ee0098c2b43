"""False positives and forwarding efficiency of Bloom tags, on Rocketfuel's router graphs."""

import gzip
from random import Random

import networkx as nx

from bench.frame import Effort, Report, check, main
from tests.harness.shapes import Shape
from tests.harness.shared import shared
from wiresift.offload.routing.network import Network
from wiresift.offload.routing.trees import nearest_first, pruned
from wiresift.offload.tags.bloom import CANDIDATES, BloomTags

WAYS = {
    "One candidate, no limit": (1.0, 1),
    "Eight candidates, no limit": (1.0, CANDIDATES),
    "Eight, split at 50%": (0.5, CANDIDATES),
}


def trials(network: Network, subscribers: int, count: int, way: tuple[float, int]) -> list[float]:
    """Every router has a host, and tags stay on the origin's tree of shortest paths."""
    rng = Random(subscribers)
    needed = crossed = strayed = tested = copies = 0
    for _ in range(count):
        origin, *hosts = rng.sample(list(network.hosts), 1 + subscribers)
        tree = pruned(network, origin, nearest_first(network, network.hosts[origin].switch, ()))
        bloom, links, reached = BloomTags(tree, (), *way), tree.links(hosts), set()
        for tag in bloom.tags(hosts):
            reached.update(own := bloom.crossed(tag))
            switches = [network.hosts[origin].switch, *filter(None, map(tree.leads_to.get, own))]
            tested += sum(port not in links for each in switches for port in tree.children[each])
            strayed += sum(port not in links for port in own)
            crossed, copies = crossed + len(own), copies + 1
        check(reached >= links, "a tag missed a subscriber")
        needed += len(links)
    return [100 * strayed / tested, 100 * needed / crossed, copies / count]


def measure(effort: Effort) -> Report:
    report = Report("Bloom tags")
    for file in shared("graphs/rocketfuel-*"):
        with gzip.open(file, "rt") as lines:
            graph = nx.Graph(line.split()[:2] for line in lines)
        routers = sorted(max(nx.connected_components(graph), key=len))
        links = sorted(map(sorted, graph.subgraph(routers).edges))
        network = Shape(links, {f"at {name}": name for name in routers}).network()
        name = f"AS{file.name[11:15]} ({len(routers)} routers)"
        for subscribers in 4, 8, 16, 32:
            for title, way in WAYS.items():
                found = trials(network, subscribers, effort.size(200), way)
                for unit, value in zip(("false %", "efficiency %", "tags"), found, strict=True):
                    report.add(f"{name}, {subscribers}", unit, title, [value])
    report.notes += ["The Rocketfuel graphs are not in ../shared/data."] * (not report.figures)
    return report


if __name__ == "__main__":
    main(measure)

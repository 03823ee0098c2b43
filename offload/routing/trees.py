"""The tree that carries one origin's stream. One parent for each switch rules out duplicates."""

import heapq
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import count

import networkx as nx

from wiresift.offload.routing.network import Network
from wiresift.offload.topology import Port


@dataclass(frozen=True)
class Tree:
    feeds: Mapping[str, Port | None]
    """The link into each switch, parents first. The origin's own has none."""
    ends: Mapping[str, Port]
    """The link to each host."""

    @cached_property
    def children(self) -> dict[str, list[Port]]:
        children: dict[str, list[Port]] = {switch: [] for switch in self.feeds}
        for port in sorted([*filter(None, self.feeds.values()), *self.ends.values()]):
            children[port.switch].append(port)
        return children

    @cached_property
    def leads_to(self) -> dict[Port, str]:
        return {port: switch for switch, port in self.feeds.items() if port}

    def path(self, host: str) -> tuple[Port, ...]:
        """Empty if the tree does not reach it."""
        return self.path_to(self.ends[host]) if host in self.ends else ()

    def path_to(self, port: Port) -> tuple[Port, ...]:
        path = [port]
        while above := self.feeds[path[-1].switch]:
            path.append(above)
        return tuple(reversed(path))

    def links(self, hosts: Iterable[str]) -> frozenset[Port]:
        found = set()
        for host in hosts:
            port = self.ends.get(host)
            while port and port not in found:
                found.add(port)
                port = self.feeds[port.switch]
        return frozenset(found)


def nearest_first(
    network: Network,
    root: str,
    avoided: Collection[Port],
    preference: Callable[[Port], int] = lambda port: 0,
    length: Callable[[Port], int] = lambda port: 1,
) -> dict[str, Port | None]:
    """The last link of a shortest path to each switch. The preferred port takes all it can."""
    feeds: dict[str, Port | None] = {}
    order = count(1)
    waiting: list[tuple[int, int, str, Port | None]] = [(0, 0, root, None)]
    while waiting:
        distance, _, switch, feed = heapq.heappop(waiting)
        if switch not in feeds:
            feeds[switch] = feed
            onward = (p for p in network.link_ports[switch] if network.far[p].switch not in feeds)
            for port in sorted((p for p in onward if p not in avoided), key=preference):
                step = distance + length(port), next(order), network.far[port].switch, port
                heapq.heappush(waiting, step)
    return feeds


def pruned(network: Network, origin: str, feeds: Mapping[str, Port | None]) -> Tree:
    """Without the switches that lead to no host."""
    ends = {h: port for h, port in network.hosts.items() if port.switch in feeds and h != origin}
    used = {port.switch for port in Tree(feeds, ends).links(ends)}
    return Tree({switch: feed for switch, feed in feeds.items() if switch in used}, ends)


def outside_spanning_tree(
    network: Network, broken: Collection[Port], *, low_degree: bool
) -> frozenset[Port]:
    """With `low_degree`, a link weighs the product of its ends' degrees, which spares the hubs.

    Weights ignore failures, and ties go by the links' order, so only broken links are replaced.
    """
    graph = nx.MultiGraph()
    for number, (a, b) in enumerate(network.links):
        if a not in broken:
            degrees = len(network.link_ports[a.switch]) * len(network.link_ports[b.switch])
            weight = degrees * low_degree * len(network.links) + number
            graph.add_edge(a.switch, b.switch, number, weight=weight)
    kept = nx.minimum_spanning_edges(graph, data=False)
    return frozenset(network.far).difference(*(network.links[number] for _, _, number in kept))

"""The graph of a fabric: its switches, the links between them, and where its hosts are."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple, Self

import networkx as nx

from wiresift.offload.topology import Port, Topology


class Outage(NamedTuple):
    switches: frozenset[str] = frozenset()
    ports: frozenset[Port] = frozenset()
    """Both ends of each link that is down."""


class Network:
    """A link in one direction is named by the port that it leaves."""

    def __init__(
        self,
        hosts: Mapping[str, Port],
        links: Iterable[tuple[Port, Port]],
        tiers: Mapping[str, int] | None = None,
    ) -> None:
        """Without `tiers`, a switch's tier is its distance from the nearest one with a host."""
        self.hosts = dict(hosts)
        self.links = list(links)
        self.far = dict(self.links) | {b: a for a, b in self.links}
        racks = {port.switch for port in hosts.values()}
        graph = nx.Graph((a.switch, b.switch) for a, b in self.links)
        graph.add_nodes_from(racks)
        self.link_ports: dict[str, list[Port]] = {switch: [] for switch in sorted(graph)}
        for port in sorted(self.far):
            self.link_ports[port.switch].append(port)
        layers = enumerate(nx.bfs_layers(graph, sorted(racks)))
        self.tiers = tiers or {switch: tier for tier, layer in layers for switch in layer}

    @classmethod
    def around(cls, topology: Topology, host: str) -> Self:
        """All that links join to the host. Other switches of the file are other fabrics."""
        graph = nx.Graph([end.switch for end in link.ends] for link in topology.links)
        graph.add_node(start := topology.host(host).attach.switch)
        joined = nx.node_connected_component(graph, start)
        return cls(
            {name: h.attach for name, h in topology.hosts.items() if h.attach.switch in joined},
            (link.ends for link in topology.links if link.ends[0].switch in joined),
            {s: tier for s in joined if (tier := topology.switches[s].tier) is not None},
        )

    @property
    def switches(self) -> list[str]:
        return list(self.link_ports)

    @property
    def flat_link(self) -> tuple[Port, Port] | None:
        """One that goes neither up nor down. A fat tree has none."""
        tiers = self.tiers
        return next(((a, b) for a, b in self.links if tiers[a.switch] == tiers[b.switch]), None)

    def leads_up(self, port: Port) -> bool:
        return port in self.far and self.tiers[self.far[port].switch] > self.tiers[port.switch]

    def broken(self, outage: Outage) -> frozenset[Port]:
        """Both ends of every link that cannot be used."""
        dead = [port for switch in outage.switches for port in self.link_ports[switch]]
        return outage.ports.union(dead, (self.far[port] for port in dead))

"""The entries that follow from the topology, the origins' trees and the kinds of tag in use."""

from collections import defaultdict
from functools import lru_cache
from ipaddress import IPv4Address

from wiresift.offload import tables
from wiresift.offload.routing.network import Network, Outage
from wiresift.offload.routing.policy import Routing, settled
from wiresift.offload.routing.trees import Tree, nearest_first
from wiresift.offload.tables import Contents, Key
from wiresift.offload.tags.entries import bloom_entries, membership_entries
from wiresift.offload.tags.tagger import Tagging
from wiresift.offload.topology import Port, Topology

MAX_ORIGINS = 64
"""A switch has registers for their streams and their backups."""
MAX_ROUTED_ADDRESSES = 1024
_BROADCAST = 2**48 - 1


class Wiring:
    def __init__(self, topology: Topology, host: str) -> None:
        """Of the fabric that `host` is in. Raises `TopologyError`."""
        self.topology, self.host = topology, host
        self.network = Network.around(topology, host)
        settled(self.network, topology.routing.policy)
        self._ports: dict[str, list[Port]] = defaultdict(list)
        for port in *self.network.far, *self.network.hosts.values():
            self._ports[port.switch].append(port)
        self._fixed = lru_cache(1)(self._fixed_entries)

    def routing(self, origins: tuple[str, ...], outage: Outage) -> Routing:
        settings = self.topology.routing
        return Routing(self.network, origins, settings.policy, settings.alpha, outage)

    def entries(self, routing: Routing, tagging: Tagging | None = None) -> dict[str, Contents]:
        """For each switch. Any one tagged topic stands for all: they share their codes."""
        entries = {name: dict(contents) for name, contents in self._fixed(routing).items()}
        if tagging:
            for name, contents in entries.items():
                contents |= bloom_entries(self._ports[name], tagging.virtual)
        for origin, tree in routing.trees.items():
            stream, index = self.topology.stream_of(origin), 2 * routing.origins.index(origin)
            self._add_stream(entries, origin, tree, stream, index)
            if tagging and (backup := routing.backups.get(origin)):
                self._add_stream(entries, origin, backup, stream + 1, index + 1)
            if tagging and (encoding := tagging.books[origin].membership):
                for name, ports in tree.children.items():
                    entries[name] |= membership_entries(stream, ports, encoding)
        return entries

    def _add_stream(
        self, entries: dict[str, Contents], origin: str, tree: Tree, stream: int, index: int
    ) -> None:
        for name, feed in tree.feeds.items():
            parent = self.network.far[feed] if feed else self.network.hosts[origin]
            children = sum(1 << port.number for port in tree.children[name])
            parameters = parent.number, index, children, tables.UNDATED
            entries[name][Key(tables.STREAMS, (stream,))] = parameters

    def _fixed_entries(self, routing: Routing) -> dict[str, Contents]:
        switches, network = self.topology.switches, self.network
        entries: dict[str, Contents] = {name: {} for name in network.switches}

        def plug(port: Port, mac: int, address: tuple[str, int], *, trusted: bool) -> None:
            contents, own_ip = entries[port.switch], IPv4Address(switches[port.switch].data.ip)
            contents[Key(tables.INLETS, (port.number,))] = int(own_ip), int(trusted)
            contents[Key(tables.OUTLETS, (port.number,))] = (
                mac,
                int(IPv4Address(address[0])),
                address[1],
            )

        for name, port in network.hosts.items():
            host = self.topology.hosts[name]
            plug(port, int(host.mac.replace(":", ""), 16), host.address, trusted=name == self.host)
        for port, far in network.far.items():
            plug(port, _BROADCAST, switches[far.switch].data, trusted=True)
        self._add_ip_routes(entries, routing)
        return entries

    def _add_ip_routes(self, entries: dict[str, Contents], routing: Routing) -> None:
        """By shortest paths. With too many addresses, only to a switch's own hosts."""
        network, racks = self.network, defaultdict[str, dict[Key, Port]](dict)
        for name, port in network.hosts.items():
            if not (ip := IPv4Address(self.topology.hosts[name].address.ip)).is_loopback:
                racks[port.switch][Key(tables.ROUTES, (int(ip),))] = port
        everywhere = sum(map(len, racks.values())) <= MAX_ROUTED_ADDRESSES
        for rack, hosts in racks.items():
            feeds = nearest_first(network, rack, routing.broken) if everywhere else {rack: None}
            for name, feed in feeds.items():
                for key, port in hosts.items():
                    entries[name][key] = ((network.far[feed] if feed else port).number,)

"""Chooses every origin's tree, and how much of a filter each link on it tests."""

import hashlib
from collections.abc import Sequence
from enum import IntEnum
from functools import cached_property, partial

from wiresift.offload.routing.network import Network, Outage
from wiresift.offload.routing.trees import Tree, nearest_first, outside_spanning_tree, pruned
from wiresift.offload.topology import Policy, Port, TopologyError

FOR_FAT_TREES: tuple[Policy, ...] = ("memory", "traffic")
FOR_ANY_GRAPH: tuple[Policy, ...] = ("mst", "mst++")
# A backup takes a detour of up to this many links before it shares one with the tree.
_SHARED_LENGTH = 16


class Test(IntEnum):
    WHOLE = 0
    ROUNDED = 1
    """To multiples of alpha, above the last hop."""
    NONE = 2
    """Every record passes."""


def settled(network: Network, policy: Policy) -> Policy:
    """Raises `TopologyError` if the policy does not suit the network."""
    flat = network.flat_link
    if policy == "auto":
        return "mst++" if flat else "traffic"
    if flat and policy in FOR_FAT_TREES:
        raise TopologyError(
            f'routing.policy "{policy}" needs a fat tree, but the link from {flat[0]} to {flat[1]}'
            ' stays within a tier: use "mst++", or give each switch its tier'
        )
    return policy


class Routing:
    """Holds for one outage. An origin whose own switch is out has no tree."""

    def __init__(
        self, network: Network, origins: Sequence[str], policy: Policy, alpha: float, outage: Outage
    ) -> None:
        self.network, self.origins, self.outage = network, tuple(origins), outage
        self.policy, self.alpha = settled(network, policy), alpha
        self.broken = avoided = network.broken(outage)
        if self.policy in FOR_ANY_GRAPH:
            avoided = outside_spanning_tree(network, avoided, low_degree=self.policy == "mst++")
        self.trees = {
            origin: pruned(
                network, origin, nearest_first(network, root, avoided, partial(_rank, origin))
            )
            for origin in origins
            if (root := network.hosts[origin].switch) not in outage.switches
        }
        self._hops: dict[str, dict[Port, Test]] = {}

    @cached_property
    def backups(self) -> dict[str, Tree]:
        """Trees that share as few links and switches with the origins' own as they can."""
        backups = {origin: self._backup(origin, tree) for origin, tree in self.trees.items()}
        return {origin: tree for origin, tree in backups.items() if tree != self.trees[origin]}

    def _backup(self, origin: str, tree: Tree) -> Tree:
        network = self.network

        def length(port: Port) -> int:
            far = network.far[port]
            shares_link = port in tree.leads_to or far in tree.leads_to
            return 1 + _SHARED_LENGTH * (shares_link + (far.switch in tree.feeds))

        root, rank = network.hosts[origin].switch, partial(_rank, origin)
        return pruned(network, origin, nearest_first(network, root, self.broken, rank, length))

    def hops(self, host: str) -> dict[Port, Test]:
        """Every link on which some origin reaches the host."""
        if host not in self._hops:
            paths = (tree.path(host) for tree in self.trees.values())
            self._hops[host] = {port: self._test(port) for path in paths for port in path}
        return self._hops[host]

    def _test(self, port: Port) -> Test:
        if self.policy == "memory" and self.network.leads_up(port):
            return Test.NONE
        return Test.ROUNDED if self.alpha and port in self.network.far else Test.WHOLE


def _rank(origin: str, port: Port) -> int:
    """Spreads the origins over a switch's ports up. A failure moves only those that it hits."""
    return int.from_bytes(hashlib.blake2b(f"{origin} {port}".encode(), digest_size=8).digest())

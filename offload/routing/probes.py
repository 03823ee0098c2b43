"""Finds broken links, as P4Runtime reports none.

Each round, a datagram that carries its own route leaves the controller's host, crosses one link in
both directions and comes back. A link is blamed only if the way to it worked in the same round.
"""

from collections import Counter
from collections.abc import Collection

from wiresift.offload.routing.network import Network, Outage
from wiresift.offload.routing.trees import Tree, nearest_first
from wiresift.offload.topology import Port

ROUNDS_TO_FAIL, ROUNDS_TO_RETURN = 6, 8

_MAGIC_AND_VERSION = b"WP\x01"
_NAME_BYTES, _ROUTE_BYTES = 5, 64
_HOP = 128


class Prober:
    def __init__(self, network: Network, host: str) -> None:
        self.down: frozenset[Port] = frozenset()
        """Both ends of each broken link."""
        self._network = network
        self._home = network.hosts[host]
        # The probe of the host's own link has the number after the last.
        self._own = len(network.links)
        self._numbers = {end: n for n, ends in enumerate(network.links) for end in ends}
        self._ways: dict[int, int] = {}
        """For each link that is being tried, the one before it."""
        self._answered: set[int] = set()
        self._contrary = Counter[int]()
        """Rounds in a row that contradict what is believed of a link."""

    def hear(self, datagram: bytes) -> None:
        name = datagram.removeprefix(_MAGIC_AND_VERSION)[:_NAME_BYTES]
        if datagram.startswith(_MAGIC_AND_VERSION) and (n := int.from_bytes(name)) <= self._own:
            self._answered.add(n)

    def next_round(self, silent: Collection[str]) -> list[bytes]:
        """Judges the last round. The `silent` switches are not known to pass probes."""
        for number, before in self._ways.items():
            if number in self._answered or before in self._answered:
                self._judge(number, works=number in self._answered)
        self._answered, self._ways = set(), {}
        if self._home.switch in silent:
            return []
        network = self._network
        broken = network.broken(Outage(frozenset(silent), self.down))
        tree = Tree(nearest_first(network, self._home.switch, broken), {})
        ranks = {switch: rank for rank, switch in enumerate(tree.feeds)}
        probes = [self._probe(self._own, ())]
        for number, ends in enumerate(network.links):
            near, far = sorted(ends, key=lambda end: ranks.get(end.switch, len(ranks)))
            if near.switch in ranks and far.switch not in silent:
                path = tree.path_to(near)
                if 2 * len(path) < _ROUTE_BYTES:
                    self._ways[number] = self._numbers[path[-2]] if path[1:] else self._own
                    probes.append(self._probe(number, path))
        return probes

    def _judge(self, number: int, *, works: bool) -> None:
        ends = self._network.links[number]
        self._contrary[number] = (
            self._contrary[number] + 1 if works == (ends[0] in self.down) else 0
        )
        if self._contrary[number] >= (ROUNDS_TO_RETURN if works else ROUNDS_TO_FAIL):
            self._contrary[number] = 0
            self.down = self.down.symmetric_difference(ends)

    def _probe(self, number: int, path: tuple[Port, ...]) -> bytes:
        back = (self._network.far[port] for port in reversed(path))
        route = bytes(_HOP + port.number for port in (*path, *back, self._home))
        return _MAGIC_AND_VERSION + number.to_bytes(_NAME_BYTES) + route.ljust(_ROUTE_BYTES, b"\0")

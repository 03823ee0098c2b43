"""An origin's place in the topology, and the parts that every kind of origin builds from it."""

import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial

from wiresift.broker.settings import Settings
from wiresift.native.fabric import Publisher
from wiresift.offload.control.wiring import wiring
from wiresift.offload.fabric.logs import Share
from wiresift.offload.fabric.sender import Pace, Sender
from wiresift.offload.fabric.sockets import open_socket
from wiresift.offload.program import shipped_program
from wiresift.offload.tables import Contents
from wiresift.offload.topology import load_topology

_IP_AND_UDP_BYTES = 28


def new_epoch() -> int:
    # Never 0, which is what a switch's fresh registers hold.
    return secrets.randbelow(2**32 - 1) + 1


class Site:
    """Raises `TopologyError`."""

    def __init__(self, settings: Settings) -> None:
        assert settings.topology is not None
        assert settings.name is not None
        self.name, self._topology = settings.name, load_topology(settings.topology)
        self.switch_name = self._topology.host(self.name).attach.switch
        self.switch = self._topology.switch(self.switch_name)
        self.program = shipped_program()
        self.capacities = self.program.capacities(self.switch)
        neighbours = self._topology.hosts_on(self.switch_name)
        self.ports = {n: host.attach.port for n, host in neighbours.items() if n != self.name}
        """Of the hosts that may subscribe."""
        self._key = settings.fabric.datagram_key

    def wiring(self, origins: Iterable[str] = ()) -> Contents:
        """Lets this origin publish, and those of `origins` that are on its switch."""
        return wiring(self._topology, self.name, *(name for name in origins if name in self.ports))

    @contextmanager
    def sender(self, share: Share) -> Iterator[Sender]:
        switch, stream = self.switch, self._topology.stream_of(self.name)
        publisher = Publisher(stream, new_epoch(), 0, switch.mtu - _IP_AND_UDP_BYTES, self._key)
        with open_socket(self._topology.host(self.name).address) as udp:
            transmit = partial(publisher.send, udp.fileno(), switch.data)
            pace = Pace(switch.packets_per_second, switch.burst_packets)
            yield Sender(publisher, transmit, share, pace)

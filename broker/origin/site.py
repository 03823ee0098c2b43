"""An origin's place in the topology, and the parts that every kind of origin builds from it."""

import asyncio
import secrets
import socket
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial

from wiresift.broker.gateway import Gateway
from wiresift.broker.origin.metrics import ControllerMetrics, SenderMetrics
from wiresift.native.fabric import Publisher
from wiresift.offload.control.attendant import Attendant
from wiresift.offload.control.controller import Controller
from wiresift.offload.control.installer import Installer
from wiresift.offload.control.link import Connector
from wiresift.offload.control.messages import Certificate
from wiresift.offload.control.ports import Senders
from wiresift.offload.control.traffic import Survey
from wiresift.offload.control.wiring import Wiring
from wiresift.offload.fabric.logs import Logs, Share
from wiresift.offload.fabric.sender import Pace, Sender
from wiresift.offload.fabric.sockets import open_socket
from wiresift.offload.program import shipped_program
from wiresift.offload.topology import load_topology

_IP_AND_UDP_BYTES = 28
_PROBE_BYTES = 128


def _new_epoch() -> int:
    # Never 0, which is what a switch's fresh registers hold.
    return secrets.randbelow(2**32 - 1) + 1


class Site:
    """Raises `TopologyError`."""

    def __init__(self, gateway: Gateway) -> None:
        settings = gateway.settings
        assert settings.topology is not None
        assert settings.name is not None
        self.name, self._topology = settings.name, load_topology(settings.topology)
        self._wiring = Wiring(self._topology, self.name)
        self._switches = {n: self._topology.switches[n] for n in self._wiring.network.switches}
        self.fabric = min(self._switches)
        """A name for it on which all of its origins agree."""
        self._data = self._switches[self._topology.host(self.name).attach.switch].data
        self._gateway = gateway
        self._udp: socket.socket

    def connectors(
        self, mandate: Callable[[], Awaitable[int]] | None = None
    ) -> dict[str, Connector]:
        return {n: Connector(s, shipped_program(), mandate) for n, s in self._switches.items()}

    @contextmanager
    def sender(self, share: Share) -> Iterator[Sender]:
        """It keeps to what the slowest and the narrowest of the switches take."""
        switches, key = self._switches.values(), self._gateway.settings.fabric.datagram_key
        size = min(switch.mtu for switch in switches) - _IP_AND_UDP_BYTES
        publisher = Publisher(self._topology.stream_of(self.name), _new_epoch(), 0, size, key)
        pace = Pace(
            min(switch.packets_per_second for switch in switches),
            min(switch.burst_packets for switch in switches),
        )
        with open_socket(self._topology.host(self.name).address, batched=False) as self._udp:
            transmit = partial(publisher.send, self._udp.fileno(), self._data)
            sender = Sender(self.name, publisher, transmit, share, pace)
            self._gateway.registry.register(SenderMetrics(sender))
            yield sender

    @contextmanager
    def controller(
        self,
        connectors: dict[str, Connector],
        senders: Senders,
        announce: Callable[[Certificate], None],
        logs: Logs,
        survey: Survey | None = None,
    ) -> Iterator[Controller]:
        """Its probes use the sender's socket."""
        attendants = {
            name: Attendant(name, connectors[name], shipped_program().capacities(switch))
            for name, switch in self._switches.items()
        }

        def send_probe(probe: bytes) -> None:
            with suppress(OSError):
                self._udp.sendto(probe, self._data)

        def hear_probe() -> None:
            with suppress(OSError):
                datagram, source = self._udp.recvfrom(_PROBE_BYTES)
                if source == self._data:
                    controller.prober.hear(datagram)

        installer = Installer(attendants, _new_epoch(), senders, announce)
        controller = Controller(self._wiring, installer, logs, send_probe, survey)
        metrics = ControllerMetrics(controller, {n: c.volumes for n, c in connectors.items()})
        loop = asyncio.get_running_loop()
        self._gateway.registry.register(metrics)
        loop.add_reader(self._udp.fileno(), hear_probe)
        try:
            yield controller
        finally:
            loop.remove_reader(self._udp.fileno())
            self._gateway.registry.unregister(metrics)

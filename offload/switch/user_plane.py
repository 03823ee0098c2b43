"""The data plane in user space: a native interpreter, on interfaces or on one UDP socket."""

import asyncio
import socket
import struct
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

from wiresift.native.switch import Pipeline, Switch
from wiresift.offload.fabric.sockets import open_socket
from wiresift.offload.pipeline.description import Description
from wiresift.offload.switch.bytecode import encode
from wiresift.offload.switch.interfaces import open_interface
from wiresift.offload.topology import Address, Topology, TopologyError

_STOP_CHECK_MS = 100


class UserPipeline:
    def __init__(self, described: Description) -> None:
        routines = described.ingress, described.egress, described.save, described.restore
        self.native = Pipeline(
            [*map(encode, routines)],
            [*described.constants.items()],
            [*(table.words for table in described.tables), (1, 0, 0)],
            [cells * words for cells, words in described.registers],
        )

    def put(self, table: int, key: bytes, rows: bytes | None) -> bool:
        self.native.put(table, key, rows)
        return True

    def settle(self) -> None:
        """Tables change only between packets."""

    def port_counts(self, port: int) -> Sequence[int]:
        return self.native.port_counts(port)

    def table_counts(self) -> Sequence[tuple[int, int]]:
        return self.native.table_counts()

    def close(self) -> None:
        """It holds only memory."""


class UserPlane:
    def __init__(self, switch: Switch, cpu_port: int | None = None) -> None:
        self.switch = switch
        self._cpu_port = cpu_port
        self._packet_in: Callable[[bytes], None] = lambda frame: None

    def load(self, description: Description, groups: int) -> UserPipeline:
        return UserPipeline(description)

    def activate(self, pipeline: UserPipeline) -> None:
        self.switch.activate(pipeline.native)

    def inject(self, frame: bytes) -> None:
        if self._cpu_port is not None:
            self._hand_over(self.switch.process(self._cpu_port, [frame]))

    def _hand_over(self, copies: list[tuple[int, bytes]]) -> None:
        for port, frame in copies:
            if port == self._cpu_port:
                self._packet_in(frame)

    async def run(self, packet_in: Callable[[bytes], None]) -> None:
        self._packet_in, stopping = packet_in, threading.Event()

        def forward() -> None:
            while not stopping.is_set():
                self._hand_over(self.switch.forward(_STOP_CHECK_MS))

        forwarding = asyncio.create_task(asyncio.to_thread(forward))
        try:
            await asyncio.shield(forwarding)
        finally:
            stopping.set()
            with suppress(asyncio.CancelledError):
                await forwarding


def envelope(source: Address, destination: Address) -> bytes:
    """The headers that a datagram would have on a wire, without lengths and checksums."""
    addresses = socket.inet_aton(source.ip) + socket.inet_aton(destination.ip)
    ports = source.port, destination.port
    return struct.pack(">12xHB7xBB2x8sHH4x", 0x0800, 0x45, 64, 17, addresses, *ports)


@contextmanager
def user_plane(topology: Topology, name: str) -> Iterator[UserPlane]:
    """Without interfaces the topology stands in for cables: an address is a port."""
    switch = topology.switch(name)
    with ExitStack() as stack:
        if switch.interfaces:
            native = Switch(
                [
                    (port, stack.enter_context(open_interface(each, reading=True)).fileno())
                    for port, each in switch.interfaces.items()
                ]
            )
        else:
            peers = [(p, at, envelope(at, switch.data)) for p, at in topology.peers(name).items()]
            if len({at for _, at, _ in peers}) < len(peers):
                raise TopologyError(
                    f"two links join {name} to the same switch, which needs interfaces:"
                    " over UDP a port is known only by its peer's address"
                )
            native = Switch([], stack.enter_context(open_socket(switch.data)).fileno(), peers)
        yield UserPlane(native, switch.cpu_port)

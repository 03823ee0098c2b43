"""What files and sockets have in common: packets that wait for their turn at the sequencer."""

import asyncio
from collections import Counter, deque
from contextlib import suppress

from wiresift.cli.feed.errors import FeedError
from wiresift.cli.feed.sequencer import MAX_SESSIONS
from wiresift.protocol import moldudp64
from wiresift.protocol.moldudp64 import Packet

_TICK_SECONDS = 0.02
_MAX_PORTS = 16


class Source:
    """Use it with `async with`."""

    is_live = False
    has_all = False
    """Whether the rest is there to be read, so that nothing is gained by giving up on a gap."""
    total_bytes: int | None = None

    def __init__(self, session: str | None) -> None:
        self.session = session
        """The only one to take."""
        self.read_bytes = 0
        self.skipped = Counter[str]()
        """Packets, by the reason."""
        self.ports: dict[str, set[int]] = {}
        """In a capture, the UDP ports of each session, by its padded name."""
        self.finished = False
        self.failure: FeedError | None = None
        self._packets: deque[Packet] = deque()
        self._arrived = asyncio.Event()

    async def __aenter__(self) -> None:
        pass

    async def __aexit__(self, *_: object) -> None:
        pass

    async def take(self) -> list[Packet]:
        """Those that have come. It waits for a moment at most."""
        if not self._packets:
            self._arrived.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(_TICK_SECONDS):
                    await self._arrived.wait()
        return [self._packets.popleft() for _ in range(len(self._packets))]

    async def request(self, datagram: bytes) -> None:
        """Asks for messages again, if there is a server to ask."""

    def _decode(self, payload: bytes, port: int | None = None) -> Packet | None:
        if (packet := moldudp64.decode(payload)) is None:
            self.skipped["not_moldudp64"] += 1
            return None
        if self.session not in (None, moldudp64.session_name(packet.session)):
            self.skipped["other_session"] += 1
            return None
        if port is not None and len(self.ports) < MAX_SESSIONS:
            ports = self.ports.setdefault(packet.session, set())
            if len(ports) < _MAX_PORTS:
                ports.add(port)
        return packet

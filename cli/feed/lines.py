"""A live MoldUDP64 stream: one or more lines that carry it, and a server that repeats messages."""

import asyncio
import socket
from collections.abc import Sequence
from contextlib import AsyncExitStack, suppress
from ipaddress import IPv4Address

import asyncio_dgram
from asyncio_dgram.aio import DatagramClient, DatagramStream

from wiresift.cli.feed.errors import FeedError
from wiresift.cli.feed.source import Source
from wiresift.protocol.address import Address
from wiresift.protocol.moldudp64 import Packet

SCHEME = "udp://"
MAX_WAITING_BYTES = 64 << 20
# The kernel caps it at net.core.rmem_max.
_BUFFER_BYTES = 16 << 20


class Lines(Source):
    is_live = True

    def __init__(
        self, urls: Sequence[str], session: str | None, interface: str | None, server: str | None
    ) -> None:
        super().__init__(session)
        try:
            self._addresses = [Address.parse(url.removeprefix(SCHEME)) for url in urls]
            self._server = Address.parse(server) if server else None
        except ValueError as error:
            raise FeedError(error) from None
        try:
            self._interface = IPv4Address(interface or 0)
        except ValueError:
            raise FeedError(f"--interface takes an IPv4 address, not {interface!r}") from None
        self._asking: DatagramClient | None = None
        self._stack = AsyncExitStack()
        self._waiting_bytes = 0

    async def __aenter__(self) -> None:
        async with AsyncExitStack() as stack:
            for address in self._addresses:
                udp = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
                self._listen(udp, address)
                self._follow(await asyncio_dgram.from_socket(udp), stack)
            if self._server:
                try:
                    self._asking = await asyncio_dgram.connect(tuple(self._server))
                except OSError as error:
                    raise FeedError(f"cannot reach {self._server}: {error.strerror}") from None
                self._follow(self._asking, stack)
            self._stack = stack.pop_all()

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    async def take(self) -> list[Packet]:
        packets = await super().take()
        self._waiting_bytes = 0
        return packets

    async def request(self, datagram: bytes) -> None:
        if self._asking:
            with suppress(OSError):  # The gap's wait runs out, and it is reported.
                await self._asking.send(datagram)

    def _listen(self, udp: socket.socket, address: Address) -> None:
        try:
            host = IPv4Address(socket.gethostbyname(address.host))
            udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
            udp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, host.is_multicast)
            udp.bind((str(host), address.port))
            if host.is_multicast:
                membership = host.packed + self._interface.packed
                udp.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
        except OSError as error:
            raise FeedError(f"cannot listen on {SCHEME}{address}: {error.strerror}") from None

    def _follow(self, stream: DatagramStream, stack: AsyncExitStack) -> None:
        stack.callback(stream.close)
        stack.callback(asyncio.create_task(self._receive(stream)).cancel)

    async def _receive(self, stream: DatagramStream) -> None:
        """It never pauses, because the stream's own queue has no bound."""
        while True:
            try:
                payload, _ = await stream.recv()
            except OSError:  # A request was refused.
                continue
            self.read_bytes += len(payload)
            if self._waiting_bytes > MAX_WAITING_BYTES:
                self.skipped["overflow"] += 1
            elif packet := self._decode(payload):
                self._waiting_bytes += len(payload)
                self._packets.append(packet)
                self._arrived.set()

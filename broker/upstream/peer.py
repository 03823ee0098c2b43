"""One connection to an upstream broker: frames out, and their replies back in order."""

import asyncio
import math
from collections import deque
from collections.abc import Callable
from ssl import SSLCertVerificationError, SSLContext
from typing import cast

from wiresift.protocol.address import Address
from wiresift.protocol.fields import Buffer
from wiresift.protocol.frames import SIZE, Message, decode_response, encode_request
from wiresift.protocol.messages import ApiMessage

CLIENT_ID = "wiresift-gateway"
CONNECT_SECONDS = 5.0
MAX_REPLY_BYTES = 256 << 20
_CLOSED = "the upstream broker closed the connection"


class Peer(asyncio.Protocol):
    _transport: asyncio.Transport

    def __init__(self) -> None:
        self.closed = False
        self.congested = False
        self.on_close: Callable[[], object] = lambda: None
        self.on_relief: Callable[[], object] = lambda: None
        self.expires_at = math.inf
        """When its login must be given up, on the event loop's clock."""
        self._awaited: deque[Callable[[bytes], object]] = deque()
        self._futures: set[asyncio.Future[bytes]] = set()
        self._buffer = bytearray()

    @classmethod
    async def connect(cls, address: Address, tls: SSLContext | None) -> "Peer":
        """Raises `ConnectionError`."""
        loop = asyncio.get_running_loop()
        try:
            async with asyncio.timeout(CONNECT_SECONDS):
                return (await loop.create_connection(cls, *address, ssl=tls))[1]
        except SSLCertVerificationError as error:
            raise ConnectionError(f"{address} (its certificate: {error.verify_message})") from None
        except OSError as error:
            raise ConnectionError(f"{address} ({error.strerror or 'no answer'})") from None

    @property
    def usable(self) -> bool:
        return not self.closed and asyncio.get_running_loop().time() < self.expires_at

    def exchange(self, frame: Buffer) -> "asyncio.Future[bytes]":
        """Sends at once, so that requests keep the order of the calls."""
        future: asyncio.Future[bytes] = asyncio.get_running_loop().create_future()

        def answered(reply: bytes) -> None:
            self._futures.discard(future)
            if not future.done():
                future.set_result(reply)

        self.send(frame, answered)
        self._futures.add(future)
        return future

    async def call(self, request: ApiMessage, version: int, kind: type[Message]) -> Message:
        reply = await self.exchange(encode_request(request, version, 0, CLIENT_ID))
        return decode_response(kind, version, reply)

    def send(self, frame: Buffer, on_reply: Callable[[bytes], object] | None) -> None:
        if self.closed:
            raise ConnectionError(_CLOSED)
        if on_reply is not None:
            self._awaited.append(on_reply)
        self._transport.write(frame)

    def close(self) -> None:
        """What was sent still leaves, unless the broker has stopped reading."""
        self.closed = True
        self._awaited.clear()
        self._transport.close()
        if self._transport.get_write_buffer_size():
            asyncio.get_running_loop().call_later(CONNECT_SECONDS, self._transport.abort)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self.closed = True
        for future in self._futures:
            if not future.done():
                future.set_exception(ConnectionError(_CLOSED))
                future.exception()  # Whoever asked may have left.
        on_close, self.on_close = self.on_close, lambda: None
        on_close()

    def pause_writing(self) -> None:
        self.congested = True

    def resume_writing(self) -> None:
        self.congested = False
        self.on_relief()

    def data_received(self, data: bytes) -> None:
        buffer = self._buffer
        if not buffer and self._awaited and int.from_bytes(data[:4]) + SIZE.size == len(data):
            self._awaited.popleft()(data)
            return
        buffer += data
        while len(buffer) >= SIZE.size and not self.closed:
            end = SIZE.size + SIZE.unpack_from(buffer)[0]
            if not (self._awaited and SIZE.size <= end <= MAX_REPLY_BYTES):
                self._transport.abort()
                return
            if len(buffer) < end:
                return
            frame = bytes(memoryview(buffer)[:end])
            del buffer[:end]
            self._awaited.popleft()(frame)

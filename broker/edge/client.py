"""One client's own connection to the upstream, and its requests on their way there."""

import asyncio
from collections.abc import Awaitable, Callable, Collection
from typing import NamedTuple, TypeAlias, TypeVar

from wiresift.broker.registry import BULK_BYTES
from wiresift.broker.session import Session
from wiresift.broker.upstream.peer import Peer
from wiresift.broker.upstream.topics import METADATA_VERSION, Found, found_in, metadata_requests
from wiresift.protocol.fields import TopicKey
from wiresift.protocol.frames import (
    Message,
    RequestHeader,
    decode_request,
    decode_response,
    encode_request,
    encode_response,
)
from wiresift.protocol.messages import ApiMessage, MetadataResponse

_Result = TypeVar("_Result")


class Client(NamedTuple):
    """What is asked here is asked with the client's rights. A failure is a `ConnectionError`."""

    session: Session
    node: int | None
    """The broker that it has dialled. `None` stands for any."""
    peer: Peer

    async def describe(self, keys: Collection[TopicKey]) -> Found:
        replies = [
            await self.peer.call(request, METADATA_VERSION, MetadataResponse)
            for request in metadata_requests(keys)
        ]
        return found_in(replies, keys)


class Call:
    """A request whose reply the gateway has a say in."""

    def __init__(self, client: Client, header: RequestHeader, frame: memoryview) -> None:
        self.client = client
        self.header = header
        self.version = header.version
        self.frame = frame
        self._bulky = len(frame) > BULK_BYTES

    async def request(self, kind: type[Message]) -> Message:
        return await self._code(lambda: decode_request(kind, self.header, self.frame))

    def untouched(self) -> "asyncio.Future[bytes]":
        return self.client.peer.exchange(self.frame)

    async def forward(
        self, request: ApiMessage, kind: type[Message], version: int | None = None
    ) -> Message:
        """Sends another request in its place."""
        version = self.version if version is None else version
        frame = await self._code(lambda: self.encoded(request, version))
        return await self.decoded(kind, await self.client.peer.exchange(frame), version)

    def encoded(self, request: ApiMessage, version: int) -> bytes:
        return encode_request(request, version, self.header.correlation_id, self.header.client_id)

    async def decoded(
        self, kind: type[Message], frame: bytes, version: int | None = None
    ) -> Message:
        self._bulky |= len(frame) > BULK_BYTES
        version = self.version if version is None else version
        return await self._code(lambda: decode_response(kind, version, frame))

    async def answer(self, kind: type[Message]) -> Message:
        """The upstream's reply to the request as it came."""
        return await self.decoded(kind, await self.untouched())

    async def reply(self, response: ApiMessage) -> bytes:
        correlation_id = self.header.correlation_id
        return await self._code(lambda: encode_response(response, self.version, correlation_id))

    async def _code(self, work: Callable[[], _Result]) -> _Result:
        return await asyncio.to_thread(work) if self._bulky else work()


Handler: TypeAlias = Callable[[Call], Awaitable[bytes]]

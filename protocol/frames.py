"""Kafka frames: a size, a header and a message. A frame here always includes its size."""

import struct
from typing import Any, NamedTuple, TypeVar

from wiresift.protocol.errors import ProtocolError
from wiresift.protocol.fields import MALFORMED, Buffer, skip_tags
from wiresift.protocol.messages import ApiMessage
from wiresift.protocol.shape import checked_body

Message = TypeVar("Message", bound="ApiMessage")

API_VERSIONS_KEY = 18
SIZE = struct.Struct(">i")
_REQUEST_HEADER = struct.Struct(">4xhhih")
RESPONSE_HEADER = struct.Struct(">ii")


class RequestHeader(NamedTuple):
    api_key: int
    version: int
    correlation_id: int
    client_id: str
    end: int
    """Where the client id ends. In a flexible version the header's tagged fields follow."""


def read_header(frame: Buffer) -> RequestHeader:
    try:
        api_key, version, correlation_id, length = _REQUEST_HEADER.unpack_from(frame)
    except struct.error:
        raise ProtocolError("the request is shorter than its header") from None
    end = _REQUEST_HEADER.size + max(length, 0)
    if end > len(frame):
        raise ProtocolError("the request ends inside its client id")
    client_id = str(frame[_REQUEST_HEADER.size : end], "utf-8", "replace")
    return RequestHeader(api_key, version, correlation_id, client_id, end)


def decode_request(kind: type[Message], header: RequestHeader, frame: Buffer) -> Message:
    try:
        at = skip_tags(frame, header.end) if _is_flexible(kind, header.version) else header.end
        body = memoryview(checked_body(kind, header.version, frame, at))
        message: Message = _decode(kind, body, header.version)
    except MALFORMED as error:
        raise ProtocolError(f"malformed {kind.__name__} v{header.version}: {error}") from None
    return message


def encode_response(message: ApiMessage, version: int, correlation_id: int) -> bytes:
    body: bytes = message.encode(version=version)
    tags = b"\0" if _has_header_tags(type(message), version) else b""
    return RESPONSE_HEADER.pack(4 + len(tags) + len(body), correlation_id) + tags + body


def encode_request(message: ApiMessage, version: int, correlation_id: int, client_id: str) -> bytes:
    name = client_id.encode()
    tags = b"\0" if message.flexible_version_q(version) else b""
    header = struct.pack(">hhih", message.API_KEY, version, correlation_id, len(name))
    body: bytes = header + name + tags + message.encode(version=version)
    return SIZE.pack(len(body)) + body


def decode_response(kind: type[Message], version: int, frame: Buffer) -> Message:
    try:
        at = RESPONSE_HEADER.size
        if _has_header_tags(kind, version):
            at = skip_tags(frame, at)
        message: Message = _decode(kind, memoryview(frame)[at:], version)
    except (*MALFORMED, OverflowError, TypeError) as error:
        raise ProtocolError(f"malformed {kind.__name__} v{version}: {error}") from None
    return message


def _has_header_tags(kind: type[ApiMessage], version: int) -> bool:
    # A client must be able to read an ApiVersions reply before it knows our versions.
    return _is_flexible(kind, version) and kind.API_KEY != API_VERSIONS_KEY


def _is_flexible(kind: type[ApiMessage], version: int) -> bool:
    return bool(kind.flexible_version_q(version))


def _decode(kind: type[ApiMessage], body: memoryview, version: int) -> Any:
    message = kind.decode(body, version=version)
    message._header = None  # kafka-python's encoder reads it, but its decoder does not set it.
    return message

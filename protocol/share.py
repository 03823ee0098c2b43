"""What a gateway must read of share groups' messages (KIP-932). kafka-python lacks them."""

import dataclasses
import io
from collections.abc import Mapping
from typing import Any
from uuid import UUID

from wiresift.protocol.address import Address
from wiresift.protocol.errors import ProtocolError
from wiresift.protocol.fields import Buffer, skip_tags
from wiresift.protocol.frames import RESPONSE_HEADER, RequestHeader

SHARE_FETCH, SHARE_ACKNOWLEDGE = 78, 79
VERSIONS = (1, 2)
_NO_ENDPOINTS_AND_NO_TAGS = b"\1\0"


def topics_in(header: RequestHeader, request: Buffer) -> list[UUID]:
    return [topic.topic_id for topic in _read(header, request, header.end, "request").topics]


def brokers_in(header: RequestHeader, reply: bytes) -> dict[int, tuple[str, int]]:
    if reply.endswith(_NO_ENDPOINTS_AND_NO_TAGS):
        return {}
    endpoints = _read(header, reply, RESPONSE_HEADER.size, "response").node_endpoints
    return {each.node_id: (each.host, each.port) for each in endpoints}


def with_brokers(header: RequestHeader, reply: bytes, brokers: Mapping[int, Address]) -> bytes:
    from kio.serial import entity_writer

    message = _read(header, reply, RESPONSE_HEADER.size, "response")
    endpoints = tuple(
        dataclasses.replace(each, host=address.host, port=address.port)
        for each in message.node_endpoints
        if (address := brokers.get(each.node_id))
    )
    body = io.BytesIO()
    entity_writer(type(message))(body, dataclasses.replace(message, node_endpoints=endpoints))
    return RESPONSE_HEADER.pack(5 + body.tell(), header.correlation_id) + b"\0" + body.getvalue()


def _read(header: RequestHeader, frame: Buffer, tags_at: int, side: str) -> Any:
    # Few clusters have share groups, so the others do not pay for this import.
    from kio import index
    from kio.serial import entity_reader

    load = index.load_request_schema if side == "request" else index.load_response_schema
    try:
        kind = load(header.api_key, header.version)
        return entity_reader(kind)(bytes(frame), skip_tags(frame, tags_at))[0]
    except Exception as error:
        raise ProtocolError(f"malformed {side} of API {header.api_key}: {error!r}") from None

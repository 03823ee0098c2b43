"""The broker's side of Produce v0 to v13, tuned: the batches stay in the request's buffer."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from wiresift.protocol import fields
from wiresift.protocol.errors import ProtocolError
from wiresift.protocol.fields import MALFORMED, TopicKey
from wiresift.protocol.frames import RESPONSE_HEADER, RequestHeader

VERSIONS = (0, 13)
FLEXIBLE_FROM = 9
TOPIC_IDS_FROM = 13


class ProduceQuery(NamedTuple):
    transactional_id: str | None
    acks: int
    topics: list[tuple[TopicKey, list[tuple[int, memoryview]]]]


class Produced(NamedTuple):
    partition: int
    error: int
    base_offset: int = -1
    append_time_ms: int = -1
    start_offset: int = -1
    message: str | None = None
    # The index and the fault of each record that had the batch refused.
    record_errors: Sequence[tuple[int, str]] = ()


_ACKS = struct.Struct(">h4x")
_PRODUCED = struct.Struct(">ihqqq")


def decode_produce(header: RequestHeader, frame: memoryview) -> ProduceQuery:
    try:
        return _decode(header.version, frame, header.end)
    except MALFORMED as error:
        raise ProtocolError(f"malformed ProduceRequest v{header.version}: {error}") from None


def wants_reply(header: RequestHeader, frame: memoryview) -> bool:
    flexible = header.version >= FLEXIBLE_FROM
    try:
        at = fields.skip_tags(frame, header.end) if flexible else header.end
        if header.version >= 3:
            _, at = fields.read_string(frame, at, flexible)
        return bool(_ACKS.unpack_from(frame, at)[0])
    except MALFORMED:
        raise ProtocolError("the produce request ends before its acks") from None


def _decode(version: int, frame: memoryview, at: int) -> ProduceQuery:
    flexible = version >= FLEXIBLE_FROM
    if flexible:
        at = fields.skip_tags(frame, at)
    transactional_id, at = fields.read_string(frame, at, flexible) if version >= 3 else (None, at)
    query = ProduceQuery(transactional_id, _ACKS.unpack_from(frame, at)[0], [])
    elements, at = fields.read_count(frame, at + _ACKS.size, flexible, 0)
    for _ in range(elements):
        topic, at = fields.read_topic(frame, at, flexible, version >= TOPIC_IDS_FROM)
        count, at = fields.read_count(frame, at, flexible, elements)
        elements += count
        partitions = []
        for _ in range(count):
            (partition,) = fields.INT32.unpack_from(frame, at)
            size, at = fields.read_length(frame, at + 4, flexible)
            end = at + max(size, 0)
            partitions.append((partition, frame[at:end]))
            at = fields.skip_tags(frame, end) if flexible else end
        query.topics.append((topic, partitions))
        if flexible:
            at = fields.skip_tags(frame, at)
    if at > len(frame):
        raise ValueError("it is cut short")
    return query


def encode_produce(
    header: RequestHeader, topics: Sequence[tuple[TopicKey, Sequence[Produced]]]
) -> bytes:
    version = header.version
    flexible = version >= FLEXIBLE_FROM
    tags = b"\0" if flexible else b""
    # The append time came with v2 and the start offset with v5, each after the fields before it.
    width = _PRODUCED.size - 8 * ((version < 2) + (version < 5))
    parts = [tags, fields.length(len(topics), flexible)]
    for topic, partitions in topics:
        parts += fields.topic(topic, flexible), fields.length(len(partitions), flexible)
        for result in partitions:
            parts.append(_PRODUCED.pack(*result[:5])[:width])
            if version >= 8:
                parts.append(fields.length(len(result.record_errors), flexible))
                for index, fault in result.record_errors:
                    parts += fields.INT32.pack(index), fields.string(fault, flexible), tags
                parts += fields.string(result.message, flexible), tags
        parts.append(tags)
    parts += bytes(4) if version >= 1 else b"", tags
    body = b"".join(parts)
    return RESPONSE_HEADER.pack(4 + len(body), header.correlation_id) + body

"""The broker's side of Fetch v4 to v18, tuned: plain tuples in, and no copy of the records out."""

from collections.abc import Sequence
from typing import NamedTuple

from wiresift.native.fetch import read_request, write_reply
from wiresift.protocol.errors import ProtocolError
from wiresift.protocol.fields import MAX_ELEMENTS, Buffer, TopicKey
from wiresift.protocol.frames import RequestHeader

VERSIONS = (4, 18)
TOPIC_IDS_FROM = 13


class Wanted(NamedTuple):
    topic: TopicKey
    partition: int
    leader_epoch: int
    offset: int
    max_bytes: int


class FetchQuery(NamedTuple):
    max_wait_ms: int
    min_bytes: int
    max_bytes: int
    committed_only: bool
    session_id: int
    session_epoch: int
    wanted: list[Wanted]
    forgotten: list[tuple[TopicKey, int]]


class Fetched(NamedTuple):
    topic: TopicKey
    partition: int
    error: int
    high_watermark: int
    stable_offset: int
    start_offset: int
    aborted: Sequence[tuple[int, int]] | None
    """Producer id and first offset."""
    batches: Sequence[Buffer]


_KINDS = FetchQuery, Wanted


def decode_fetch(header: RequestHeader, frame: Buffer) -> FetchQuery:
    try:
        return read_request(header.version, frame, header.end, MAX_ELEMENTS, _KINDS)
    except ValueError as error:
        raise ProtocolError(f"malformed FetchRequest v{header.version}: {error}") from None


def encode_fetch(
    header: RequestHeader, results: Sequence[Fetched], session_id: int = 0, error: int = 0
) -> bytes | list[Buffer]:
    return write_reply((header.version, header.correlation_id), (error, session_id), results)

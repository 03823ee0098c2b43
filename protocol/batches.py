"""Reads the headers of record batches, and makes the marker that carries a client over a gap."""

import struct
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from kafka.record.util import calc_crc32c

from wiresift.protocol.fields import Buffer

CODEC_MASK = 0x07
CONTROL = 0x20
TRANSACTIONAL = 0x10
_PREFIX_BYTES = 12
_HEADER = struct.Struct(">qi9xhi8xqq10x")


class Span(NamedTuple):
    """Where a batch lies, in a buffer and in its partition. Both ends are exclusive."""

    at: int
    until: int
    base_offset: int
    end_offset: int
    attributes: int
    max_timestamp: int
    producer_id: int


def spans(data: Buffer) -> Iterator[Span]:
    """The whole batches of `data`, which must have been validated."""
    at, size = 0, len(data)
    while at + _HEADER.size <= size:
        base_offset, length, attributes, last_delta, *rest = _HEADER.unpack_from(data, at)
        until = at + _PREFIX_BYTES + length
        if until > size:
            return
        yield Span(at, until, base_offset, base_offset + last_delta + 1, attributes, *rest)
        at = until


def _marker_after_epoch() -> bytes:
    # Key: version 0 and a type that Kafka does not define. The value has a commit marker's size.
    key, value = struct.pack(">hh", 0, -1), bytes(6)
    record = bytes((0, 0, 0, 2 * len(key))) + key + bytes((2 * len(value),)) + value + b"\0"
    # Time 0, so that a client that resets to the time of its last record skips nothing.
    checked = struct.pack(">hiqqqhii", CONTROL, 0, 0, 0, -1, -1, -1, 1)
    checked += bytes((2 * len(record),)) + record
    return struct.pack(">bI", 2, calc_crc32c(checked)) + checked


_MARKER_AFTER_EPOCH = _marker_after_epoch()
_MARKER_START = struct.Struct(">qii")


def gap_marker(offset: int, leader_epoch: int = -1) -> bytes:
    """A control batch at `offset`. Clients hide its one record, and fetch from `offset` + 1.

    The epoch lets them notice later that a new leader has truncated the log before that offset.
    """
    length = 4 + len(_MARKER_AFTER_EPOCH)
    return _MARKER_START.pack(offset, length, leader_epoch) + _MARKER_AFTER_EPOCH


def visible(parts: Iterable[Buffer], aborted: Iterable[tuple[int, int]]) -> list[Buffer]:
    """`parts` without control batches, and without the batches of the aborted transactions.

    `aborted` holds (producer id, first offset) pairs, as a fetch reply lists them.
    """
    ahead = sorted(aborted, key=lambda transaction: -transaction[1])
    aborting: set[int] = set()
    kept: list[Buffer] = []
    for part in parts:
        start = 0
        for span in spans(part):
            if not span.attributes & (CONTROL | TRANSACTIONAL):
                continue
            while ahead and ahead[-1][1] < span.end_offset:
                aborting.add(ahead.pop()[0])
            if span.attributes & CONTROL:
                aborting.discard(span.producer_id)
            elif span.producer_id not in aborting:
                continue
            if start < span.at:
                kept.append(memoryview(part)[start : span.at])
            start = span.until
        if start < len(part):
            kept.append(memoryview(part)[start:] if start else part)
    return kept


def part_from(data: bytes, offset: int, max_bytes: int) -> tuple[Buffer, int | None]:
    """The batches from the one that holds `offset`, and where they stop if some did not fit."""
    start = end_offset = None
    for span in spans(data):
        if start is not None and span.until - start > max_bytes:
            return memoryview(data)[start : span.at], end_offset
        if start is None and span.end_offset > offset:
            start = span.at
        end_offset = span.end_offset
    return (b"" if start is None else memoryview(data)[start:]), None

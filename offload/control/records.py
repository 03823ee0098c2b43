"""Packs the fabric's control messages into record batches, and reads them back."""

import logging
import time
from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeVar

from kafka.errors import KafkaError as RecordsError
from kafka.record import MemoryRecords
from kafka.record.default_records import DefaultRecordBatchBuilder

from wiresift.offload.control.messages import Certificate, Request

log = logging.getLogger(__name__)

MAX_BATCH_BYTES = 2 << 20
"""Room for a certificate that lists all the subscriptions that a host may have."""
_FULL_BATCH_BYTES = 256 << 10

Message = TypeVar("Message", Request, Certificate)


class Entry(NamedTuple):
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None


def pack(messages: Iterable[Request | Certificate]) -> Iterator[bytes]:
    return batches((message.record_key, message.encode()) for message in messages)


def batches(records: Iterable[tuple[bytes, bytes | None]]) -> Iterator[bytes]:
    """Of keys with their values. `None` deletes a key."""
    gathered: list[tuple[bytes, bytes | None]] = []
    size = 0
    for key, value in records:
        gathered.append((key, value))
        size += len(key) + len(value or b"")
        if size >= _FULL_BATCH_BYTES:
            yield _batch(gathered)
            gathered, size = [], 0
    if gathered:
        yield _batch(gathered)


def _batch(records: list[tuple[bytes, bytes | None]]) -> bytes:
    builder = DefaultRecordBatchBuilder(2, 0, False, -1, -1, -1, batch_size=2**31)
    now_ms = time.time_ns() // 1_000_000
    for offset, (key, value) in enumerate(records):
        builder.append(offset, now_ms, key, value, [])
    return bytes(builder.build())


def entries(data: bytes, offset: int) -> Iterator[Entry]:
    """The records from `offset` on, up to the first batch that cannot be read."""
    try:
        for batch in MemoryRecords(data):
            for record in () if batch.is_control_batch else batch:
                if record.offset >= offset:
                    yield Entry(record.offset, record.timestamp, record.key, record.value)
    except RecordsError as error:
        log.warning("Control records after offset %d cannot be read: %s", offset, error)


def unpack(kind: type[Message], data: bytes, offset: int) -> list[tuple[Message, int]]:
    """The messages from `offset` on, each with its timestamp.

    One that cannot be read is left out: without it a subscription is only matched on a host.
    """
    messages = []
    for entry in entries(data, offset):
        try:
            if entry.value is not None:
                messages.append((kind.decode(entry.value), entry.timestamp))
        except ValueError:
            log.warning("Control record %d is not a %s of version 1", entry.offset, kind.__name__)
    return messages

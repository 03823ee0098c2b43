"""Packs the fabric's control messages into record batches, and reads them back."""

import logging
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

from kafka.errors import KafkaError as RecordsError
from kafka.record import MemoryRecords
from kafka.record.default_records import DefaultRecordBatchBuilder

from wiresift.offload.control.messages import Certificate, Request

log = logging.getLogger(__name__)

MAX_BATCH_BYTES = 2 << 20
"""Room for a certificate that lists all the subscriptions that a host may have."""
_FULL_BATCH_BYTES = 256 << 10

Message = TypeVar("Message", Request, Certificate)


def pack(messages: Iterable[Request | Certificate]) -> Iterator[bytes]:
    records: list[tuple[bytes, bytes]] = []
    size = 0
    for message in messages:
        records.append((message.record_key, message.encode()))
        size += len(records[-1][1])
        if size >= _FULL_BATCH_BYTES:
            yield _batch(records)
            records, size = [], 0
    if records:
        yield _batch(records)


def _batch(records: list[tuple[bytes, bytes]]) -> bytes:
    builder = DefaultRecordBatchBuilder(2, 0, False, -1, -1, -1, batch_size=2**31)
    now_ms = time.time_ns() // 1_000_000
    for offset, (key, value) in enumerate(records):
        builder.append(offset, now_ms, key, value, [])
    return bytes(builder.build())


def unpack(kind: type[Message], data: bytes, offset: int) -> list[tuple[Message, int]]:
    """The messages from `offset` on, each with its timestamp.

    One that cannot be read is left out: without it a subscription is only matched on a host.
    """
    messages = []
    try:
        for batch in MemoryRecords(data):
            for record in () if batch.is_control_batch else batch:
                if record.offset >= offset and record.value is not None:
                    try:
                        messages.append((kind.decode(record.value), record.timestamp))
                    except ValueError:
                        log.warning(
                            "Control record %d is not a %s of version 1",
                            record.offset,
                            kind.__name__,
                        )
    except RecordsError as error:
        log.warning("Control records after offset %d cannot be read: %s", offset, error)
    return messages

"""Produce: appends one batch to each partition named.

Most requests are answered in the same turn of the event loop. One that takes long to check goes
to a thread, and the connection's next request waits for it, which keeps the order.
"""

import asyncio
import logging
from collections.abc import Iterator

from wiresift.broker.context import Context
from wiresift.broker.log import PartitionLog
from wiresift.broker.log.admission import RecordsError, admit
from wiresift.broker.log.batches import CODEC_MASK, HEADER, TRANSACTIONAL, Header
from wiresift.broker.log.partition import now_ms
from wiresift.broker.registry import frame_api
from wiresift.broker.replies import Later, Reply
from wiresift.broker.security.acl import Operation, ResourceType
from wiresift.broker.topics.lookup import authorized
from wiresift.broker.topics.model import View, check_partition, read_only
from wiresift.offload.control.messages import SUBSCRIPTIONS_TOPIC
from wiresift.protocol.errors import ErrorCode, KafkaError, ProtocolError
from wiresift.protocol.fields import TopicKey
from wiresift.protocol.frames import RequestHeader
from wiresift.protocol.messages import ProduceRequest
from wiresift.protocol.produce import VERSIONS, Produced, decode_produce, encode_produce

logger = logging.getLogger(__name__)

# What one request may have checked on the event loop, once unpacked: about a millisecond's work.
INLINE_BYTES = 1280 * 1024
_INLINE_UNPACKED_BYTES = 256 * 1024
_BATCH_COST_BYTES = 16 * 1024
# In one reply. Packed records are far smaller than what is said about them.
MAX_RECORD_ERRORS = 10_000
_MAGIC_AT, _ATTRIBUTES_AT = 16, 22
_ZSTD, _ZSTD_FROM = 4, 7
# As in Kafka. An idempotent producer compares it with its last offset, to tell loss from retention.
_WITH_START_OFFSET = {
    ErrorCode.INVALID_RECORD,
    ErrorCode.INVALID_TIMESTAMP,
    ErrorCode.OUT_OF_ORDER_SEQUENCE_NUMBER,
    ErrorCode.INVALID_PRODUCER_EPOCH,
    ErrorCode.INVALID_TXN_STATE,
}


# librdkafka stops compressing unless v0 is offered, although v0 to v2 carry only old formats.
@frame_api(ProduceRequest, versions=VERSIONS)
def produce(context: Context, header: RequestHeader, frame: memoryview) -> Reply | Later:
    request = _Request(context, header, frame)
    steps = request.steps()
    if (slow := next(steps, None)) is not None:
        return Later.of(request.finish_slowly(slow, steps), vital=True)
    if request.unsynced and request.acks:
        return Later.of(request.reply_when_synced(), overlap=True)
    return request.reply()


class _Check:
    """A batch to be checked in a thread."""

    def __init__(self, log: PartitionLog, data: memoryview) -> None:
        self.log, self.data = log, data
        self.outcome: Header | KafkaError

    def run(self) -> None:
        try:
            self.outcome = self.log.check(self.data)
        except KafkaError as error:
            self.outcome = error


class _Request:
    def __init__(self, context: Context, header: RequestHeader, frame: memoryview) -> None:
        self._context = context
        self._header = header
        self._transactional_id, self.acks, self._topics = decode_produce(header, frame)
        self._results: list[tuple[TopicKey, list[Produced]]] = []
        self._budget_bytes = INLINE_BYTES
        self._record_errors_left = MAX_RECORD_ERRORS
        self._refusal: KafkaError | None = None
        self.unsynced: list[tuple[PartitionLog, list[Produced], int]] = []

    def steps(self) -> Iterator[_Check]:
        """Appends every batch, and pauses at each one that must be checked off the event loop."""
        for topic, partitions in self._topics:
            results: list[Produced] = []
            self._results.append((topic, results))
            for partition, data in partitions:
                log = None
                try:
                    log = self._destination(topic, partition, data)
                    checked = self._check_now(log, data)
                    if checked is None:
                        yield (check := _Check(log, data))
                        self._budget_bytes = INLINE_BYTES
                        if isinstance(check.outcome, KafkaError):
                            raise check.outcome
                        checked = check.outcome
                    self._append(log, partition, data, checked, results)
                except KafkaError as error:
                    results.append(self._refuse(partition, error, log))

    async def finish_slowly(self, check: _Check | None, steps: Iterator[_Check]) -> Reply:
        while check is not None:
            await asyncio.get_running_loop().run_in_executor(
                self._context.broker.checking, check.run
            )
            check = next(steps, None)
        return await self.reply_when_synced()

    async def reply_when_synced(self) -> Reply:
        for log, results, index in self.unsynced:
            try:
                await self._context.broker.catalog.synced()
                await log.synced()
            except KafkaError as error:
                results[index] = self._refuse(results[index].partition, error)
        return self.reply()

    def reply(self) -> Reply:
        if self.acks:
            return encode_produce(self._header, self._results)
        if self._refusal is not None:
            # With no reply to carry the error, this makes the client refresh its metadata.
            raise ProtocolError(f"a batch with acks=0 was refused: {self._refusal}")
        return None

    def _destination(self, topic: TopicKey, partition: int, data: memoryview) -> PartitionLog:
        context = self._context
        attributes = data[_ATTRIBUTES_AT] if len(data) >= HEADER.size else 0
        modern = len(data) <= _MAGIC_AT or data[_MAGIC_AT] >= 2
        if modern and attributes & TRANSACTIONAL:
            if self._transactional_id is None:
                raise KafkaError(ErrorCode.TRANSACTIONAL_ID_AUTHORIZATION_FAILED)
            context.require(Operation.WRITE, ResourceType.TRANSACTIONAL_ID, self._transactional_id)
        entry = authorized(context, topic, Operation.WRITE)
        if isinstance(entry, View):
            raise read_only(entry.name)
        # Edges ask for their subscriptions by producing.
        if entry.internal and entry.name != SUBSCRIPTIONS_TOPIC:
            raise KafkaError(
                ErrorCode.INVALID_TOPIC_EXCEPTION,
                f"{entry.name!r} is internal: only Wiresift may write to it",
            )
        check_partition(entry, partition)
        if self.acks not in (-1, 0, 1):
            raise KafkaError(ErrorCode.INVALID_REQUIRED_ACKS, "acks must be 0, 1 or -1 (all)")
        if not modern:
            raise self._old_format(data[_MAGIC_AT])
        if attributes & CODEC_MASK == _ZSTD and self._header.version < _ZSTD_FROM:
            raise KafkaError(
                ErrorCode.UNSUPPORTED_COMPRESSION_TYPE, f"zstd needs Produce v{_ZSTD_FROM} or later"
            )
        return entry.logs[partition]

    def _old_format(self, magic: int) -> KafkaError:
        message = f"Message format v{magic} is not supported: set the client to Kafka 0.11 or later"
        if not self._context.warned_of_format:
            # Replies before v8 have no room for the message.
            self._context.warned_of_format = True
            logger.warning("Refused records from %s. %s", self._context.session, message)
        old = self._header.version < 3
        code = ErrorCode.UNSUPPORTED_FOR_MESSAGE_FORMAT if old else ErrorCode.INVALID_RECORD
        return KafkaError(code, message)

    def _check_now(self, log: PartitionLog, data: memoryview) -> Header | None:
        packed = len(data) >= HEADER.size and data[_ATTRIBUTES_AT] & CODEC_MASK
        limit = self._context.broker.settings.log.max_decompressed_bytes
        if packed:
            limit = min(limit, _INLINE_UNPACKED_BYTES)
        self._budget_bytes -= limit if packed else max(len(data), _BATCH_COST_BYTES)
        if self._budget_bytes < 0 or (packed and 2 * len(data) > limit):
            return None
        try:
            return admit(data, log.config, limit, now_ms())
        except KafkaError:
            if packed:  # Perhaps only for our lower limit.
                return None
            raise

    def _append(
        self,
        log: PartitionLog,
        partition: int,
        data: memoryview,
        checked: Header,
        results: list[Produced],
    ) -> None:
        base_offset, end_offset, append_time, duplicate = log.append(data, checked)
        if log.needs_sync:
            self.unsynced.append((log, results, len(results)))
        results.append(Produced(partition, 0, base_offset, append_time, log.start_offset))
        if not duplicate:
            metrics = self._context.broker.topic_metrics
            metrics.produced_bytes += len(data)
            metrics.produced_records += end_offset - base_offset

    def _refuse(
        self, partition: int, error: KafkaError, log: PartitionLog | None = None
    ) -> Produced:
        self._refusal = error
        refusals = self._context.broker.topic_metrics.refusals
        refusals[error.code.name] = refusals.get(error.code.name, 0) + 1
        start_offset = log.start_offset if log and error.code in _WITH_START_OFFSET else -1
        records = error.records(self._record_errors_left) if isinstance(error, RecordsError) else []
        self._record_errors_left -= len(records)
        return Produced(partition, error.code, -1, -1, start_offset, error.message[:1000], records)

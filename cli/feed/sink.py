"""Writes messages to one partition, in order and once each."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager, suppress
from typing import Any

from aiokafka import AIOKafkaProducer
from aiokafka import errors as aiokafka
from aiokafka.producer.message_accumulator import BatchBuilder
from aiokafka.record import MemoryRecords

from wiresift.cli.feed.errors import FeedError
from wiresift.cli.feed.sequencer import Run
from wiresift.clients.cluster import EARLIEST, LATEST, Cluster, Topic, check, patiently
from wiresift.clients.endpoint import Endpoint
from wiresift.protocol import itch
from wiresift.protocol.errors import ErrorCode, KafkaError
from wiresift.protocol.messages import CreateTopicsRequest, CreateTopicsResponse

SESSION_HEADER, SEQUENCE_HEADER = "session", "sequence"
BATCH_BYTES = 256 << 10


class Sink:
    def __init__(
        self, producer: AIOKafkaProducer, topic: str, partition: int, timeout_seconds: float
    ) -> None:
        self.written = 0
        """Acknowledged records."""
        self._producer, self._topic, self._partition = producer, topic, partition
        self._timeout_seconds = timeout_seconds
        self._flight: tuple[asyncio.Future[object], int] | None = None

    async def write(self, runs: Iterable[Run], midnight_ms: int | None) -> None:
        """With `midnight_ms` a record has its message's own time, and otherwise the present."""
        batch, timestamp = self._producer.create_batch(), time.time_ns() // 10**6
        for session, first, messages in runs:
            named = SESSION_HEADER, session.encode()
            for sequence, message in enumerate(messages, first):
                if midnight_ms is not None:
                    timestamp = midnight_ms + (itch.nanoseconds(message) or 0) // 10**6
                headers = [named, (SEQUENCE_HEADER, b"%d" % sequence)]
                while not batch.append(
                    key=None, value=message, timestamp=timestamp, headers=headers
                ):
                    await self._send(batch)
                    batch = self._producer.create_batch()
        if batch.record_count():
            await self._send(batch)
        elif self._flight and self._flight[0].done():
            await self.flush()

    async def flush(self) -> None:
        if self._flight:
            (acknowledged, count), self._flight = self._flight, None
            async with self._explained():
                await acknowledged
            self.written += count

    async def _send(self, batch: BatchBuilder) -> None:
        # A batch that followed a refused one would leave a hole in the topic.
        await self.flush()
        async with self._explained():
            sent = await self._producer.send_batch(batch, self._topic, partition=self._partition)
        self._flight = sent, batch.record_count()

    @asynccontextmanager
    async def _explained(self) -> AsyncIterator[None]:
        try:
            async with asyncio.timeout(self._timeout_seconds):
                yield
        except (TimeoutError, aiokafka.KafkaError) as error:
            reason = str(error) or f"no acknowledgement in {self._timeout_seconds:g} s"
            if isinstance(error, aiokafka.InvalidTopicError):
                reason = "it is a view, which is read-only"
            raise FeedError(
                f"cannot write to {self._topic}: {reason}. "
                f"It took {self.written:,} messages; --resume goes on after its last"
            ) from None


@asynccontextmanager
async def open_sink(endpoint: Endpoint, topic: str, partition: int) -> AsyncIterator[Sink]:
    producer = AIOKafkaProducer(
        bootstrap_servers=[str(address) for address in endpoint.addresses],
        enable_idempotence=True,
        max_batch_size=BATCH_BYTES,
        **endpoint.options,
    )
    try:
        try:
            await producer.start()
        except aiokafka.KafkaError as error:
            raise FeedError(f"cannot write to {topic}: {error}") from None
        yield Sink(producer, topic, partition, endpoint.timeout_ms / 1000)
    finally:
        # It would try for ever to deliver what a failure left behind.
        with suppress(TimeoutError, aiokafka.KafkaError):
            await asyncio.wait_for(producer.stop(), 1)
        await producer.client.close()


async def ensure_topic(cluster: Cluster, name: str, partition: int, for_ever: bool) -> Topic:
    """Makes it if it is missing, without retention if `for_ever`."""
    try:
        topic = await cluster.topic(name)
    except KafkaError as error:
        if error.code != ErrorCode.UNKNOWN_TOPIC_OR_PARTITION:
            raise
        kind = CreateTopicsRequest.CreatableTopic
        configs = [kind.CreatableTopicConfig(name="retention.ms", value="-1")] * for_ever
        new = kind(name=name, num_partitions=partition + 1, replication_factor=-1, configs=configs)
        request = CreateTopicsRequest(topics=[new], timeout_ms=cluster.endpoint.timeout_ms)
        (result,) = (await cluster.call(request, 7, CreateTopicsResponse)).topics
        if result.error_code != ErrorCode.TOPIC_ALREADY_EXISTS:
            check(result.error_code, name)
        topic = await patiently(lambda: cluster.topic(name), cluster.endpoint.timeout_ms / 1000)
    if partition >= len(topic.leaders):
        raise FeedError(f"{name} has partitions 0 to {len(topic.leaders) - 1}, not {partition}")
    return topic


async def last_written(cluster: Cluster, name: str, partition: int) -> Run | None:
    topic = await cluster.topic(name)
    start = (await cluster.offsets(topic, {partition: EARLIEST}))[partition]
    end = (await cluster.offsets(topic, {partition: LATEST}))[partition]
    if start == end:
        return None
    read = (await cluster.fetch(topic, {partition: end - 1}, 0))[partition]
    if isinstance(read, KafkaError):
        raise read
    with suppress(ValueError, LookupError, RuntimeError, aiokafka.KafkaError):
        batch: Any = MemoryRecords(read.batches).next_batch()
        last = list(batch or ())[-1]
        headers = {name: value or b"" for name, value in last.headers}
        session, sequence = headers[SESSION_HEADER].decode(), int(headers[SEQUENCE_HEADER])
        return Run(session, sequence, [last.value or b""])
    raise FeedError(f"cannot resume: the last record of {name} was not written by a feed")

"""Calls on a Kafka cluster, over aiokafka's connections.

aiokafka's consumer is of no use here: it knows no topic ids, which name topics in the fabric, and
it unpacks every record, where the matcher wants whole batches.
"""

import asyncio
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from io import BytesIO
from typing import Any, NamedTuple, Self, TypeVar
from uuid import UUID

from aiokafka import errors as aiokafka
from aiokafka.conn import AIOKafkaConnection
from aiokafka.protocol.api import RequestStruct

from wiresift.clients.endpoint import Endpoint, cause
from wiresift.protocol.address import Address
from wiresift.protocol.batches import spans, visible
from wiresift.protocol.errors import ErrorCode, KafkaError
from wiresift.protocol.messages import (
    ApiMessage,
    DescribeConfigsRequest,
    DescribeConfigsResponse,
    FetchRequest,
    FetchResponse,
    ListOffsetsRequest,
    ListOffsetsResponse,
    MetadataRequest,
    MetadataResponse,
    ProduceRequest,
    ProduceResponse,
)

EARLIEST, LATEST = -2, -1
PARTITION_BYTES = 1 << 20
REPLY_BYTES = 8 << 20
RETRY_SECONDS = 0.1
_READ_COMMITTED = 1
_TOPIC_RESOURCE = 2
_MAX_IDLE_CONNECTIONS = 4

PASSING = frozenset(
    {
        ErrorCode.NETWORK_EXCEPTION,
        ErrorCode.REQUEST_TIMED_OUT,
        ErrorCode.LEADER_NOT_AVAILABLE,
        ErrorCode.NOT_LEADER_OR_FOLLOWER,
        ErrorCode.BROKER_NOT_AVAILABLE,
        ErrorCode.REPLICA_NOT_AVAILABLE,
        ErrorCode.KAFKA_STORAGE_ERROR,
        ErrorCode.FENCED_LEADER_EPOCH,
        ErrorCode.UNKNOWN_LEADER_EPOCH,
        ErrorCode.OFFSET_NOT_AVAILABLE,
        ErrorCode.UNKNOWN_TOPIC_OR_PARTITION,
        ErrorCode.UNKNOWN_TOPIC_ID,
        ErrorCode.INCONSISTENT_TOPIC_ID,
    }
)
"""What a partition answers while brokers restart or leaders move. Fresh metadata tells more."""

Response = TypeVar("Response", bound="ApiMessage")
Result = TypeVar("Result")


class Leader(NamedTuple):
    address: Address | None
    epoch: int


class Topic(NamedTuple):
    name: str
    id: UUID | None
    leaders: Sequence[Leader]

    def by_leader(self, partitions: Iterable[int]) -> dict[Address | None, list[int]]:
        groups = defaultdict(list)
        for index in partitions:
            groups[self.leaders[index].address].append(index)
        return groups


class Read(NamedTuple):
    batches: bytes
    """The committed ones, without markers."""
    end: int
    """They account for every offset from the one that was asked for up to this one."""


class Cluster:
    """Every failure is a `KafkaError`. Calls may overlap: each takes a connection of its own."""

    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self._brokers: list[Address] = []
        self._idle: defaultdict[Address | None, list[AIOKafkaConnection]] = defaultdict(list)

    def close(self) -> None:
        while self._idle:
            for connection in self._idle.popitem()[1]:
                connection.close()

    async def call(
        self, request: ApiMessage, version: int, kind: type[Response], to: Address | None = None
    ) -> Response:
        """In `version`, or the broker's latest if that is older. Without `to`, any will do."""
        connection = await self._connection(to)
        try:
            reply: Response = await connection.send(_Carried(request, version, kind))
        except BaseException as error:
            connection.close()
            if isinstance(error, OSError | aiokafka.KafkaError):
                reason = f"No reply from {connection.host}:{connection.port}: {cause(error)}"
                raise KafkaError(ErrorCode.NETWORK_EXCEPTION, reason) from None
            raise
        if len(self._idle[to]) < _MAX_IDLE_CONNECTIONS:
            self._idle[to].append(connection)
        else:
            connection.close()
        return reply

    async def _connection(self, to: Address | None) -> AIOKafkaConnection:
        while self._idle[to]:
            if (connection := self._idle[to].pop()).connected():
                return connection
            connection.close()
        addresses = [to] if to else list(dict.fromkeys(self.endpoint.addresses + self._brokers))
        try:
            return await self.endpoint.connect(addresses)
        except ConnectionError as error:
            raise KafkaError(ErrorCode.NETWORK_EXCEPTION, str(error)) from None

    async def topic(self, name: str) -> Topic:
        wanted = [MetadataRequest.MetadataRequestTopic(name=name)]
        request = MetadataRequest(topics=wanted, allow_auto_topic_creation=False)
        reply = await self.call(request, 12, MetadataResponse)
        brokers = {broker.node_id: Address(broker.host, broker.port) for broker in reply.brokers}
        self._brokers = list(brokers.values())
        (topic,) = reply.topics
        check(topic.error_code, name)
        partitions = sorted(topic.partitions, key=lambda each: each.partition_index)
        leaders = [Leader(brokers.get(each.leader_id), each.leader_epoch) for each in partitions]
        return Topic(name, topic.topic_id, leaders)

    async def configs(self, name: str, keys: Sequence[str]) -> dict[str, str]:
        resource = DescribeConfigsRequest.DescribeConfigsResource(
            resource_type=_TOPIC_RESOURCE, resource_name=name, configuration_keys=list(keys)
        )
        request = DescribeConfigsRequest(resources=[resource])
        (result,) = (await self.call(request, 4, DescribeConfigsResponse)).results
        check(result.error_code, name)
        return {each.name: each.value for each in result.configs if each.value is not None}

    async def offsets(self, topic: Topic, times: Mapping[int, int]) -> dict[int, int]:
        """Takes each partition's time, `EARLIEST` or `LATEST`. -1: no record is that late."""
        kind, found = ListOffsetsRequest.ListOffsetsTopic, {}
        for leader, indexes in topic.by_leader(times).items():
            partitions = [
                kind.ListOffsetsPartition(partition_index=index, timestamp=times[index])
                for index in indexes
            ]
            request = ListOffsetsRequest(
                replica_id=-1,
                isolation_level=_READ_COMMITTED,
                topics=[kind(name=topic.name, partitions=partitions)],
            )
            reply = await self.call(request, 6, ListOffsetsResponse, _led(leader, topic))
            for part in reply.topics[0].partitions:
                check(part.error_code, topic.name)
                found[part.partition_index] = part.offset
        return found

    async def fetch(
        self, topic: Topic, offsets: Mapping[int, int], wait_ms: int
    ) -> dict[int, Read | KafkaError]:
        """The partitions must have one leader."""
        partitions = [
            FetchRequest.FetchTopic.FetchPartition(
                partition=index,
                current_leader_epoch=topic.leaders[index].epoch,
                fetch_offset=offset,
                partition_max_bytes=PARTITION_BYTES,
            )
            for index, offset in offsets.items()
        ]
        wanted = FetchRequest.FetchTopic(
            topic=topic.name, topic_id=topic.id or UUID(int=0), partitions=partitions
        )
        request = FetchRequest(
            replica_id=-1,
            max_wait_ms=wait_ms,
            min_bytes=1,
            max_bytes=REPLY_BYTES,
            isolation_level=_READ_COMMITTED,
            topics=[wanted],
        )
        (leader,) = topic.by_leader(offsets)
        # By id where there is one, so that a topic that was made again is not taken for the old.
        reply = await self.call(request, 13 if topic.id else 12, FetchResponse, _led(leader, topic))
        check(reply.error_code, topic.name)
        return {
            part.partition_index: _read(part, offsets[part.partition_index], topic.name)
            for answered in reply.responses
            for part in answered.partitions
        }

    async def produce(self, topic: Topic, batch: bytes) -> None:
        """To the first partition."""
        kind = ProduceRequest.TopicProduceData
        part = kind.PartitionProduceData(index=0, records=batch)
        data = kind(name=topic.name, partition_data=[part])
        request = ProduceRequest(transactional_id=None, acks=1, timeout_ms=5000, topic_data=[data])
        reply = await self.call(request, 9, ProduceResponse, _led(topic.leaders[0].address, topic))
        check(reply.responses[0].partition_responses[0].error_code, topic.name)


async def patiently(attempt: Callable[[], Awaitable[Result]], seconds: float) -> Result:
    """Tries again after each passing failure, for this long."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            return await attempt()
        except KafkaError as error:
            if error.code not in PASSING or time.monotonic() >= deadline:
                raise
        await asyncio.sleep(RETRY_SECONDS)


def check(code: int, topic: str) -> None:
    if code:
        raise _refusal(code, topic)


def _refusal(code: int, topic: str) -> KafkaError:
    try:
        known = ErrorCode(code)
    except ValueError:
        return KafkaError(ErrorCode.UNKNOWN_SERVER_ERROR, f"{topic!r}: error {code}")
    if known == ErrorCode.UNKNOWN_TOPIC_OR_PARTITION:
        return KafkaError(known, f"There is no topic {topic!r}")
    return KafkaError(known, f"{topic!r}: {known.name}")


def _led(leader: Address | None, topic: Topic) -> Address:
    if leader is None:
        raise _refusal(ErrorCode.LEADER_NOT_AVAILABLE, topic.name)
    return leader


def _read(part: Any, offset: int, topic: str) -> Read | KafkaError:
    if part.error_code:
        return _refusal(part.error_code, topic)
    data, size, end = part.records or b"", 0, offset
    for span in spans(data):
        size, end = span.until, max(end, span.end_offset)
    aborted = [(each.producer_id, each.first_offset) for each in part.aborted_transactions or ()]
    return Read(b"".join(visible([memoryview(data)[:size]], aborted)), end)


class _Carried:
    """One of our messages, in the shape that aiokafka's connection sends and answers."""

    build_request_header = RequestStruct.build_request_header
    parse_response_header = RequestStruct.parse_response_header

    def __init__(self, message: ApiMessage, version: int, kind: type[ApiMessage]) -> None:
        self.API_KEY, self.API_VERSION, self.RESPONSE_TYPE = message.API_KEY, version, self
        self._message, self._kind = message, kind

    def prepare(self, versions: Mapping[int, tuple[int, int]]) -> Self:
        least, greatest = versions.get(self.API_KEY, (0, -1))
        self.API_VERSION = min(self.API_VERSION, greatest)
        if least > self.API_VERSION:
            name = type(self._message).__name__
            raise KafkaError(ErrorCode.UNSUPPORTED_VERSION, f"The broker lacks our {name}")
        self.FLEXIBLE_VERSION = bool(self._message.flexible_version_q(self.API_VERSION))
        return self

    def encode(self) -> Any:
        return self._message.encode(version=self.API_VERSION)

    def decode(self, frame: BytesIO) -> Any:
        return self._kind.decode(memoryview(frame.read()), version=self.API_VERSION)

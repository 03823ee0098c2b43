"""A blocking client that sends exactly the requests it is given, to any Kafka endpoint."""

import socket
import struct
from collections import deque

from kafka.record.default_records import DefaultRecordBatchBuilder
from kafka.record.memory_records import MemoryRecords

from wiresift.protocol import messages
from wiresift.protocol.address import Address
from wiresift.protocol.frames import decode_response, encode_request
from wiresift.protocol.messages import (
    ApiVersionsRequest,
    CreatePartitionsRequest,
    CreateTopicsRequest,
    DeleteTopicsRequest,
    DescribeConfigsRequest,
    FetchRequest,
    IncrementalAlterConfigsRequest,
    ListOffsetsRequest,
    MetadataRequest,
    ProduceRequest,
)

MIB = 1024 * 1024


def batch(values, *, codec=0, producer=(-1, -1, -1), transactional=False, timestamp=None):
    """One record batch. A value is bytes, or a dict of key, value, headers and timestamp.

    `producer` is (id, epoch, first sequence).
    """
    builder = DefaultRecordBatchBuilder(2, codec, transactional, *producer, batch_size=2**31)
    for offset, value in enumerate(values):
        record = {"key": None, "value": None, "headers": [], "timestamp": timestamp}
        record |= value if isinstance(value, dict) else {"value": value}
        builder.append(offset, **record)
    return bytes(builder.build())


def batches(data):
    """The whole batches in the records field of a fetch reply, with their CRCs checked."""
    records = MemoryRecords(data)
    found = list(iter(records.next_batch, None))
    assert all(each.validate_crc() for each in found)
    return found


def records(data):
    """The records that a consumer would be handed: those of control batches are left out."""
    return [record for each in batches(data) if not each.is_control_batch for record in each]


class Wire:
    def __init__(self, bootstrap, client_id="wire", tls=None):
        address = Address.parse(bootstrap)
        self.socket = socket.create_connection(address, timeout=60)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_hostname=address.host)
        self.client_id = client_id
        self._correlation_id = 0
        self._expected = deque()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        self.socket.close()

    def call(self, request, version):
        self.send(request, version)
        return self.receive()

    def send(self, request, version):
        self._correlation_id += 1
        self.socket.sendall(encode_request(request, version, self._correlation_id, self.client_id))
        if request.expect_response():
            kind = getattr(messages, type(request).__name__.replace("Request", "Response"))
            self._expected.append((kind, version, self._correlation_id))

    def receive(self):
        """The reply to the oldest unanswered request."""
        kind, version, correlation_id = self._expected.popleft()
        frame = self.receive_frame()
        assert struct.unpack_from(">i", frame, 4) == (correlation_id,)
        return decode_response(kind, version, frame)

    def receive_frame(self):
        """A whole frame with its size. Raises `ConnectionError` if the server has closed."""
        size = self._read(4)
        return size + self._read(int.from_bytes(size))

    def _read(self, count):
        data = bytearray()
        while len(data) < count:
            if not (chunk := self.socket.recv(min(count - len(data), MIB))):
                raise ConnectionResetError("the server closed the connection")
            data += chunk
        return bytes(data)

    def introduce(self, name, version):
        """Says which client software this is."""
        request = ApiVersionsRequest(client_software_name=name, client_software_version=version)
        return self.call(request, 3)

    def create_topic(self, name, partitions=1, configs=None, *, replication=1, error=0):
        kind = CreateTopicsRequest.CreatableTopic
        configs = [kind.CreatableTopicConfig(name=k, value=v) for k, v in (configs or {}).items()]
        topic = kind(
            name=name, num_partitions=partitions, replication_factor=replication, configs=configs
        )
        (result,) = self.call(CreateTopicsRequest(topics=[topic], timeout_ms=60_000), 7).topics
        assert result.error_code == error, result
        return result

    def create_view(self, name, source, expression, *, error=0, **more):
        """`more` are other configs, without their `wiresift.`."""
        given = {"source": source, "filter": expression} | more
        configs = {f"wiresift.{key}": value for key, value in given.items()}
        return self.create_topic(name, configs=configs, error=error)

    def delete_topic(self, name, *, error=0):
        request = DeleteTopicsRequest(topic_names=[name], timeout_ms=60_000)
        (result,) = self.call(request, 5).responses
        assert result.error_code == error, result

    def grow(self, name, count, *, error=0):
        kind = CreatePartitionsRequest.CreatePartitionsTopic
        topics = [kind(name=name, count=count, assignments=None)]
        (result,) = self.call(CreatePartitionsRequest(topics=topics, timeout_ms=60_000), 3).results
        assert result.error_code == error, result

    def configs(self, name):
        kind = DescribeConfigsRequest.DescribeConfigsResource
        resource = kind(resource_type=2, resource_name=name, configuration_keys=None)
        (result,) = self.call(DescribeConfigsRequest(resources=[resource]), 4).results
        assert result.error_code == 0, result
        return {config.name: config for config in result.configs}

    def alter(self, name, changes, *, error=0):
        """Each change is (config, operation, value)."""
        kind = IncrementalAlterConfigsRequest.AlterConfigsResource
        configs = [kind.AlterableConfig(name=n, config_operation=o, value=v) for n, o, v in changes]
        resource = kind(resource_type=2, resource_name=name, configs=configs)
        (result,) = self.call(IncrementalAlterConfigsRequest(resources=[resource]), 1).responses
        assert result.error_code == error, result
        return result

    def metadata(self, name, *, create=False):
        topics = [MetadataRequest.MetadataRequestTopic(name=name)]
        request = MetadataRequest(topics=topics, allow_auto_topic_creation=create)
        return self.call(request, 12).topics[0]

    def produce(self, topic, data, partition=0, *, version=9, acks=-1, transactional_id=None):
        """Sends a batch, or a list of values as one. Returns the partition's part of the reply."""
        data = data if isinstance(data, bytes) else batch(data)
        fields = {"acks": acks, "transactional_id": transactional_id}
        request = produce_request(topic, data, partition, **fields)
        return self.call(request, version).responses[0].partition_responses[0]

    def fetch(self, topic, offset, partition=0, *, version=12, **options):
        """Returns the partition's part of the reply. `topic` is an id from version 13 on."""
        request = fetch_request(topic, {partition: offset}, **options)
        return self.call(request, version).responses[0].partitions[0]

    def list_offset(self, topic, timestamp, partition=0, *, version=7, isolation_level=0):
        kind = ListOffsetsRequest.ListOffsetsTopic
        part = kind.ListOffsetsPartition(partition_index=partition, timestamp=timestamp)
        request = ListOffsetsRequest(
            isolation_level=isolation_level, topics=[kind(name=topic, partitions=[part])]
        )
        return self.call(request, version).topics[0].partitions[0]


def produce_request(topic, data, partition=0, **fields):
    kind = ProduceRequest.TopicProduceData
    name = {"name": topic} if isinstance(topic, str) else {"topic_id": topic}
    part = kind.PartitionProduceData(index=partition, records=data)
    fields = {"acks": -1, "timeout_ms": 60_000, "transactional_id": None} | fields
    return ProduceRequest(topic_data=[kind(**name, partition_data=[part])], **fields)


def fetch_request(topic, offsets, *, partition_max_bytes=MIB, leader_epoch=-1, **fields):
    """A fetch from the partitions of one topic. Unless told to, it does not wait."""
    kind = FetchRequest.FetchTopic
    partitions = [
        kind.FetchPartition(
            partition=partition,
            fetch_offset=offset,
            partition_max_bytes=partition_max_bytes,
            current_leader_epoch=leader_epoch,
        )
        for partition, offset in offsets.items()
    ]
    name = {"topic": topic} if isinstance(topic, str) else {"topic_id": topic}
    topics = [kind(**name, partitions=partitions)] if partitions else []
    return FetchRequest(**{"replica_id": -1, "min_bytes": 1, "topics": topics} | fields)

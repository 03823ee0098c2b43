"""Views in front of Apache Kafka, and what becomes of them when their source changes."""

import asyncio
import json
from contextlib import ExitStack, closing

import pytest
from confluent_kafka import Consumer, TopicPartition

from tests.cluster.rig import Reader, fetched, led
from tests.harness.gateway import Gateway, eventually
from tests.harness.wire import Wire, batch, produce_request
from wiresift.clients import ViewAdmin
from wiresift.protocol.errors import ErrorCode
from wiresift.protocol.messages import DeleteRecordsRequest, MetadataRequest, ProduceRequest

pytestmark = [pytest.mark.compat, pytest.mark.timeout(600), pytest.mark.xdist_group(__name__)]

ONES = '@value prefix "1"'


@pytest.fixture
def bootstrap(front):
    return front.bootstrap


@pytest.fixture
def direct(kafka_broker):
    with Wire(kafka_broker.bootstrap) as wire:
        yield wire


@pytest.fixture(scope="module")
def second(tmp_path_factory, kafka_broker):
    with Gateway(
        tmp_path_factory.mktemp("second"), "--upstream", kafka_broker.bootstrap
    ) as gateway:
        yield gateway.wait_ready()


@pytest.fixture
def view(wire, direct, name):
    led(direct, name)
    wire.create_view(f"{name}.view", name, ONES)
    return f"{name}.view"


def delete_records(wire, topic, offset):
    kind = DeleteRecordsRequest.DeleteRecordsTopic
    partitions = [kind.DeleteRecordsPartition(partition_index=0, offset=offset)]
    request = DeleteRecordsRequest(
        topics=[kind(name=topic, partitions=partitions)], timeout_ms=9000
    )
    return wire.call(request, 2).topics[0].partitions[0]


def test_a_view_made_on_one_gateway_is_on_all(wire, second, name, view):
    wire.produce(name, [b"0", b"1"])
    with Wire(second.bootstrap) as other:
        assert fetched(other, view, 0) == [(1, b"1")]
        assert other.configs(view)["wiresift.filter"].value == ONES
        other.create_view(view, name, "true", error=ErrorCode.TOPIC_ALREADY_EXISTS)
        assert fetched(wire, view, 0) == [(1, b"1")]
        other.delete_topic(view)
        eventually(lambda: wire.fetch(view, 0).error_code == ErrorCode.UNKNOWN_TOPIC_OR_PARTITION)
        other.create_view(view, name, '@value == "0"')
    assert fetched(wire, view, 0) == [(0, b"0")]


async def test_administration(bootstrap, wire, name, view):
    async with ViewAdmin(bootstrap) as admin:
        await admin.create(f"{view}.2", source=view, filter='@key == "k"')
        await admin.create(f"{view}.dry", source=view, filter="true", validate_only=True)
        assert [each.name for each in await admin.list() if name in each.name] == [
            view,
            f"{view}.2",
        ]
        described = await admin.describe(f"{view}.2")
    assert (described.source, described.effective_source, described.partitions) == (view, name, 1)
    wire.produce(name, [b"1", {"key": b"k", "value": b"0"}, {"key": b"k", "value": b"1"}])
    assert await asyncio.to_thread(fetched, wire, f"{view}.2", 0) == [(2, b"1")]
    assert wire.configs(view)["max.message.bytes"].value == "1048588"


def test_what_cannot_be_made_leaves_nothing(wire, direct, name, view):
    for source, text, code, words in [
        (name, "price >", ErrorCode.INVALID_CONFIG, "column 8"),
        (f"{name}.absent", "true", ErrorCode.UNKNOWN_TOPIC_OR_PARTITION, "There is no topic"),
        ("__wiresift_views", "true", ErrorCode.INVALID_REQUEST, "is internal"),
    ]:
        assert words in wire.create_view(f"{name}.bad", source, text, error=code).error_message
        assert direct.metadata(f"{name}.bad").error_code == ErrorCode.UNKNOWN_TOPIC_OR_PARTITION


@pytest.mark.parametrize("version", [3, 9, 13])
def test_a_view_takes_no_records(wire, name, view, version):
    keys = [wire.metadata(each).topic_id if version >= 13 else each for each in (view, name)]
    topics = [produce_request(key, batch([b"1"])).topic_data[0] for key in keys]
    request = ProduceRequest(transactional_id=None, acks=-1, timeout_ms=9000, topic_data=topics)
    results = {
        each.topic_id or each.name: each.partition_responses[0]
        for each in wire.call(request, version).responses
    }
    assert [(results[key].index, results[key].error_code) for key in keys] == [
        (0, ErrorCode.INVALID_TOPIC_EXCEPTION),
        (0, 0),
    ]
    assert fetched(wire, view, 0) == [(0, b"1")]


def test_a_view_cannot_be_altered(wire, direct, view):
    wire.grow(view, 2, error=ErrorCode.INVALID_TOPIC_EXCEPTION)
    assert delete_records(wire, view, 0).error_code == ErrorCode.INVALID_TOPIC_EXCEPTION
    for change in ("wiresift.filter", 0, "true"), ("max.message.bytes", 0, "9999"):
        refusal = wire.alter(view, [change], error=ErrorCode.INVALID_CONFIG)
        assert "cannot be altered" in refusal.error_message
    wire.alter(view, [("wiresift.filter", 0, ONES)])
    assert direct.produce(view, [b"written around the gateway"]).error_code != 0


@pytest.mark.parametrize("version", range(14))
def test_metadata_in_every_version(front, wire, name, view, version):
    topics = [MetadataRequest.MetadataRequestTopic(name=each) for each in (view, f"{name}.auto")]
    reply = wire.call(MetadataRequest(topics=topics, allow_auto_topic_creation=True), version)
    assert [broker.port for broker in reply.brokers] == [front.port]
    assert [len(each.partitions) for each in reply.topics if each.name == view] == [1]
    eventually(lambda: wire.metadata(f"{name}.auto").error_code == 0)


def test_offsets_are_the_sources_and_times_find_matches(wire, name, view):
    now = 1_900_000_000_000 - 200_000_000_000
    times = [(b"0", 10), (b"1", 20), (b"0", 30), (b"1", 40), (b"0", 50)]
    wire.produce(name, [{"value": value, "timestamp": now + at} for value, at in times])
    found = [wire.list_offset(view, t).offset for t in (-2, -1, -3, now, now + 21, now + 41)]
    assert found == [0, 5, 3, 1, 3, -1]


def test_new_partitions_are_served_and_take_commits(bootstrap, wire, direct, name, view):
    direct.grow(name, 2)
    eventually(lambda: direct.produce(name, [b"0", b"1"], 1).error_code == 0)
    assert fetched(wire, view, 0, partition=1) == [(1, b"1")]
    eventually(lambda: len(direct.metadata(view).partitions) == 2)
    with closing(Consumer({"bootstrap.servers": bootstrap, "group.id": name})) as consumer:
        consumer.commit(offsets=[TopicPartition(view, 1, 2)], asynchronous=False)
        assert consumer.committed([TopicPartition(view, 1)], 60)[0].offset == 2


@pytest.mark.parametrize("by", ["wire", "direct"])
def test_records_that_retention_took_leave_the_cache(request, wire, name, view, by):
    for value in b"1a", b"1b":
        wire.produce(name, [value])
    assert fetched(wire, view, 0) == [(0, b"1a"), (1, b"1b")]
    assert delete_records(request.getfixturevalue(by), name, 1).error_code == 0
    if by == "direct":
        eventually(lambda: wire.fetch(view, 0).error_code)
    assert wire.fetch(view, 0).error_code == ErrorCode.OFFSET_OUT_OF_RANGE
    assert fetched(wire, view, 1) == [(1, b"1b")]


def test_a_source_made_again_gives_a_new_id_and_no_commits(
    bootstrap, second, wire, direct, name, view
):
    wire.produce(name, [b"1 old"])
    assert fetched(wire, view, 0) == [(0, b"1 old")]
    with closing(Consumer({"bootstrap.servers": bootstrap, "group.id": name})) as consumer:
        consumer.commit(offsets=[TopicPartition(view, 0, 1)], asynchronous=False)
        before = wire.metadata(view).topic_id
        direct.delete_topic(name)
        eventually(lambda: wire.fetch(view, 0).error_code)
        assert wire.metadata(view).error_code == ErrorCode.LEADER_NOT_AVAILABLE
        assert wire.configs(view)["wiresift.source"].value == name
        led(direct, name, 2)
        direct.produce(name, [b"0", b"1 new"])
        eventually(lambda: wire.metadata(view, create=True).error_code == 0)
        assert fetched(wire, view, 0) == [(1, b"1 new")]
        assert wire.metadata(view).topic_id not in (before, None)
        assert consumer.committed([TopicPartition(view, 0)], 60)[0].offset < 0


def test_a_backing_deleted_around_the_gateway_frees_the_name(wire, direct, view):
    direct.delete_topic(view)
    led(direct, view)
    direct.produce(view, [b"0"])
    assert fetched(wire, view, 0) == [(0, b"0")]
    eventually(lambda: wire.produce(view, [b"0"]).error_code == 0)


def test_records_of_a_later_release_and_forged_ones(front, wire, direct, name, view):
    """The first withholds a view. The second must not make a gateway delete a topic."""
    definition = {"seed": str(seed := direct.metadata(name).topic_id), "source": name}
    definition |= {"filter": "true", "effective_source": name, "effective_filter": "true"}
    for suffix in "later", "forged":
        led(direct, f"{name}.{suffix}")
    forged = {"version": 1, "name": f"{name}.forged", "definition": definition}
    forged |= {"source_id": "1" * 32, "topic_id": str(direct.metadata(f"{name}.forged").topic_id)}
    values = {f"{name}.later/{seed}": {"version": 2}, f"{name}.forged/{seed}": forged}
    written = [{"key": k.encode(), "value": json.dumps(v).encode()} for k, v in values.items()]
    assert direct.produce("__wiresift_views", written).error_code == 0
    assert wire.metadata(f"{name}.later").error_code == ErrorCode.LEADER_NOT_AVAILABLE
    direct.produce("__wiresift_views", [{"key": written[0]["key"]}])
    eventually(lambda: wire.metadata(f"{name}.later").error_code == 0)
    eventually(lambda: f"'{name}.forged' is out of step" in front.output)
    assert str(direct.metadata(f"{name}.forged").topic_id) == forged["topic_id"]
    direct.produce("__wiresift_views", [{"key": written[1]["key"]}])


@pytest.mark.parametrize("protocol", ["classic", "consumer"])
def test_a_group_shares_a_view_and_commits_in_kafka(bootstrap, kafka_broker, wire, name, protocol):
    led(wire, name, 2)
    wire.create_view(view := f"{name}.view", name, ONES)
    settings = {"group.id": name, "group.protocol": protocol, "auto.offset.reset": "earliest"}
    settings |= {"enable.auto.commit": False, "bootstrap.servers": bootstrap}
    with ExitStack() as stack:
        members = [stack.enter_context(closing(Consumer(settings))) for _ in range(2)]
        got = []

        def poll():
            got.extend(m for each in members for m in each.consume(10, 0.05))
            return [len(each.assignment()) for each in members]

        for member in members:
            member.subscribe([view])
        eventually(lambda: poll() == [1, 1])
        for partition in range(2):
            wire.produce(name, [b"0", b"1"], partition)
        eventually(lambda: poll() and len(got) >= 2)
        assert sorted((m.partition(), m.offset(), m.value()) for m in got) == [
            (0, 1, b"1"),
            (1, 1, b"1"),
        ]
        for member in members:
            member.commit(asynchronous=False)
    with closing(Consumer(settings | {"bootstrap.servers": kafka_broker.bootstrap})) as outside:
        committed = outside.committed([TopicPartition(view, n) for n in range(2)], 60)
    assert [each.offset for each in committed] == [2, 2]


def test_a_tail_is_read_once_whoever_lags(second, wire, name):
    led(wire, name, 2)
    values = [json.dumps({"kind": n % 8, "pad": "x" * 500}).encode() for n in range(64)]
    for kind in range(8):
        wire.create_view(f"{name}.{kind}", name, f"kind == {kind}")
    fetched_bytes = "wiresift_upstream_fetched_bytes_total"
    with ExitStack() as stack:
        readers = [
            stack.enter_context(Reader(second.bootstrap, f"{name}.{n % 8}", 2)) for n in range(16)
        ]
        for partition in range(2):
            wire.produce(name, values, partition)
        eventually(lambda: all(reader.count == 16 for reader in readers))
        before = second.metric(fetched_bytes)
        for n in range(100):
            wire.produce(name, values, n % 2)
        late = stack.enter_context(Reader(second.bootstrap, f"{name}.0", 2))
        eventually(lambda: all(reader.count == 816 for reader in (*readers, late)))
    assert late.got == readers[0].got
    assert 1 <= (second.metric(fetched_bytes) - before) / (100 * len(batch(values))) <= 1.1

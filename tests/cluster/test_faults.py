"""Three Kafka brokers, two origins, a switch and two edges, and the death of each kind."""

import json
from contextlib import ExitStack, closing

import pytest
from confluent_kafka import KafkaError
from confluent_kafka.admin import AdminClient

from tests.cluster.rig import Reader, Writer, create, create_view, fetched
from tests.harness.fabric import Fabric
from tests.harness.gateway import eventually
from tests.harness.kafka import QUICK_GROUPS, KafkaCluster
from tests.harness.wire import Wire, batch, produce_request
from wiresift.broker.upstream.cluster import Cluster
from wiresift.broker.upstream.dialer import Dialer
from wiresift.broker.upstream.settings import ClusterSettings
from wiresift.protocol.address import Address
from wiresift.protocol.messages import (
    DescribeClusterRequest,
    DescribeConfigsRequest,
    DescribeConfigsResponse,
    ElectLeadersRequest,
    FindCoordinatorRequest,
    MetadataRequest,
)

pytestmark = [pytest.mark.compat, pytest.mark.timeout(900), pytest.mark.xdist_group(__name__)]

PARTITIONS = 3
BROKERS = QUICK_GROUPS | {
    "broker.heartbeat.interval.ms": 400,
    "broker.session.timeout.ms": 4000,
    "min.insync.replicas": 2,
}
VIEWS = {
    "kind == 3": lambda fields: fields["kind"] == 3,
    "kind >= 7 or n < 50": lambda fields: fields["kind"] >= 7 or fields["n"] < 50,
    "true": lambda fields: True,
}


@pytest.fixture(scope="module")
def kafka(tmp_path_factory):
    with KafkaCluster(tmp_path_factory.mktemp("kafka"), brokers=3, config=BROKERS) as cluster:
        yield cluster


@pytest.fixture
def gateway(kafka, start_gateway):
    return start_gateway("--upstream", kafka.bootstrap).wait_ready()


def partition_of(bootstrap, topic):
    admin = AdminClient({"bootstrap.servers": bootstrap, "log_level": 0})
    return admin.list_topics(topic, timeout=60).topics[topic].partitions.get(0)


def revive(kafka, *brokers):
    for broker in brokers:
        broker.start()
    kafka.wait_ready()
    admin = AdminClient({"bootstrap.servers": kafka.bootstrap, "log_level": 0})

    def in_sync():
        topics = admin.list_topics(timeout=60).topics.values()
        return all(len(p.isrs) == len(p.replicas) for t in topics for p in t.partitions.values())

    eventually(in_sync)


def test_no_reply_names_a_broker_of_the_cluster(kafka, gateway, name):
    ours = {node: gateway.port + 1 + node for node in (1, 2, 3)}
    create(gateway.bootstrap, name, replica_assignment=[[1, 2, 3]])
    with Wire(f"127.0.0.1:{ours[2]}") as wire:
        assert {b.node_id: b.port for b in wire.call(MetadataRequest(), 13).brokers} == ours
        assert {b.broker_id: b.port for b in wire.call(DescribeClusterRequest(), 2).brokers} == ours
        eventually(lambda: not wire.call(FindCoordinatorRequest(key=name), 3).error_code)
        old = wire.call(FindCoordinatorRequest(key=name), 3)
        (new,) = wire.call(FindCoordinatorRequest(coordinator_keys=[name]), 6).coordinators
        assert (old.port, new.port) == (ours[old.node_id], ours[new.node_id])
        # Broker 2 does not lead it, and says who does.
        request = produce_request(name, batch([b"x"]))
        (hint,) = eventually(lambda: wire.call(request, 11).node_endpoints)
        assert (hint.node_id, hint.port) == (1, ours[1])


async def test_a_broker_that_is_named_before_the_others_is_reached_once_they_are(kafka):
    one, two, _ = (Address.parse(each.address) for each in kafka.brokers)
    # Only a broker itself describes its configs.
    own = DescribeConfigsRequest.DescribeConfigsResource(resource_type=4, resource_name="2")
    question = DescribeConfigsRequest(resources=[own]), 4, DescribeConfigsResponse, 2
    with closing(Cluster([one], Dialer(ClusterSettings()))) as cluster:
        cluster.note_brokers({2: two})
        await cluster.call(*question)
        await cluster.describe([])
        assert (await cluster.call(*question)).results[0].error_code == 0


def test_views_stay_exact_as_a_leader_the_controller_and_an_edge_die(kafka, tmp_path, name):
    def by_switch(edge):
        return edge.metric("wiresift_records_received_total", path="switch")

    def returns_to_the_switch():
        def published():
            origins = (each for each in fabric.origins if each.running)
            return sum(each.metric("wiresift_fabric_published_partitions") for each in origins)

        eventually(lambda: published() == PARTITIONS)
        for edge in (each for each in fabric.edges if each.running):
            goal = by_switch(edge) + 300
            eventually(lambda edge=edge, goal=goal: by_switch(edge) >= goal)

    create(kafka.bootstrap, name, PARTITIONS, replication_factor=3)
    config = "[fabric]\nsession_seconds = 4"
    with (
        Fabric(tmp_path, edges=2, kafka=kafka.bootstrap, config=config) as fabric,
        ExitStack() as stack,
    ):
        first, second = fabric.edges
        readers = []
        for number, (text, wants) in enumerate(VIEWS.items()):
            create_view(first.bootstrap, view := f"{name}.{number}", name, text)
            for edge in fabric.edges:
                readers.append(
                    (stack.enter_context(Reader(edge.bootstrap, view, PARTITIONS)), wants)
                )
        with (
            Writer(second.bootstrap, name, PARTITIONS, transactional=False) as plain,
            Writer(second.bootstrap, name, PARTITIONS, transactional=True),
        ):
            returns_to_the_switch()
            assert all(o.metric("wiresift_fabric_published_partitions") for o in fabric.origins)

            leader = kafka.brokers[partition_of(kafka.bootstrap, name).leader - 1]
            leader.kill()
            eventually(
                lambda: partition_of(second.bootstrap, name).leader not in (-1, leader.node_id)
            )
            returns_to_the_switch()

            (controller := fabric.origin).kill()
            assert fabric.origin is not controller
            returns_to_the_switch()

            first.kill()
            goal = plain.sent + 300
            eventually(lambda: plain.sent >= goal)
            first.start()
            returns_to_the_switch()
        revive(kafka, leader)

        truth = Reader(kafka.bootstrap, name, PARTITIONS, **{"enable.partition.eof": True})
        with truth:
            eventually(lambda: len(truth.errors) >= PARTITIONS)
        assert {error.code() for error in truth.errors} == {KafkaError._PARTITION_EOF}
        assert truth.count > plain.sent
        for reader, wants in readers:
            wanted = {
                n: [r for r in got if wants(json.loads(r[3]))] for n, got in truth.got.items()
            }
            count = sum(map(len, wanted.values()))
            eventually(lambda reader=reader, count=count: reader.count >= count)
            assert (reader.got, reader.errors) == (wanted, [])


def test_records_that_an_unclean_election_took_back_leave_the_cache(kafka, gateway, name):
    one, two, _ = kafka.brokers
    create(kafka.bootstrap, name, replica_assignment=[[1, 2]], config={"min.insync.replicas": "1"})
    create_view(gateway.bootstrap, view := f"{name}.view", name, '@value prefix "1"')

    def write(broker, *values):
        with Wire(broker.address) as wire:
            eventually(lambda: wire.produce(name, list(values)).error_code == 0)

    write(one, b"1 kept")
    two.kill()
    eventually(lambda: partition_of(one.address, name).isrs == [1])
    write(one, b"0", b"1 lost", b"1 lost too")
    with (
        Reader(gateway.bootstrap, view, 1) as reader,
        Wire(f"127.0.0.1:{gateway.port + 4}") as wire,
    ):
        eventually(lambda: reader.count == 3)
        one.kill()
        two.start()
        kafka.wait_ready()
        with Wire(two.address) as direct:
            kind = ElectLeadersRequest.TopicPartitions
            election = ElectLeadersRequest(
                election_type=1,
                topic_partitions=[kind(topic=name, partitions=[0])],
                timeout_ms=9000,
            )
            eventually(
                lambda: direct.call(election, 2) and partition_of(two.address, name).leader == 2
            )
        write(two, b"1 new")
        eventually(lambda: fetched(wire, view, 0) == [(0, b"1 kept"), (1, b"1 new")])
        # As on the cluster, a consumer that had read further is told so.
        (error,) = eventually(lambda: reader.errors[:1])
        assert "truncation" in error.str()
    revive(kafka, one)


def test_an_unreachable_cluster_is_retried_and_heals(kafka, gateway, name):
    create(kafka.bootstrap, name, replication_factor=3)
    create_view(gateway.bootstrap, view := f"{name}.view", name, "kind == 3")
    with (
        Reader(gateway.bootstrap, view, 1) as reader,
        Writer(gateway.bootstrap, name, 1, transactional=False) as writer,
        Wire(gateway.bootstrap) as wire,
    ):
        eventually(lambda: reader.count)
        for broker in kafka.brokers:
            broker.kill()
        # Readiness may go sooner, with the leader of the views' topic.
        eventually(lambda: gateway.metric("wiresift_upstream_up") == 0)
        assert (gateway.http("/readyz")[0], gateway.http("/healthz")[0]) == (503, 200)
        with pytest.raises(ConnectionError):
            wire.metadata(view)
        revive(kafka, *kafka.brokers)
        gateway.wait_ready()
        goal = writer.sent // 10
        eventually(lambda: reader.count >= goal)
    numbers = [json.loads(each[3])["n"] for each in reader.got[0]]
    assert (numbers, reader.errors) == (list(range(3, 10 * len(numbers), 10)), [])

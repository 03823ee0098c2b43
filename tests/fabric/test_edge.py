"""What an edge passes through, and what it must notice upstream."""

import asyncio
import re
from pathlib import Path

import pytest
from confluent_kafka import Producer

from tests.harness.fabric import loopback
from tests.harness.gateway import eventually
from tests.harness.wire import MIB, Wire, records
from tests.transactions.clients import values
from wiresift.broker.background import background
from wiresift.broker.upstream.cluster import Cluster
from wiresift.broker.upstream.dialer import Dialer
from wiresift.broker.upstream.settings import ClusterSettings
from wiresift.clients import ViewAdmin
from wiresift.protocol.address import Address
from wiresift.protocol.errors import ErrorCode
from wiresift.protocol.messages import FindCoordinatorRequest, MetadataRequest


@pytest.fixture
def bootstrap(fabric):
    return fabric.edges[0].bootstrap


@pytest.fixture
def view(fabric, wire, name):
    """A view of the records with the value 1, which the switch is matching."""
    wire.create_topic(name)
    wire.create_view(view := f"{name}.view", name, '@value prefix "1"')
    assert wire.fetch(view, 0).error_code == 0
    eventually(lambda: asyncio.run(placement(fabric.origin.bootstrap, view)).startswith("switch"))
    return view


async def placement(bootstrap, view):
    async with ViewAdmin(bootstrap) as admin:
        return (await admin.describe(view)).placement


def fetched(wire, topic, offset):
    return [each.value for each in records(wire.fetch(topic, offset, max_wait_ms=30_000).records)]


def test_replies_lead_clients_to_the_edge(fabric, wire):
    (broker,) = wire.call(MetadataRequest(topics=[]), 12).brokers
    old = wire.call(FindCoordinatorRequest(key="group"), 2)
    (new,) = wire.call(FindCoordinatorRequest(coordinator_keys=["group"]), 4).coordinators
    assert {node.port for node in (broker, old, new)} == {fabric.edges[0].port}


def test_transactions(bootstrap, name, view):
    producer = Producer({"bootstrap.servers": bootstrap, "transactional.id": name})
    producer.init_transactions()
    for word in b"kept", b"aborted", b"kept too":
        producer.begin_transaction()
        for mark in b"0", b"1":
            producer.produce(name, mark + word)
        producer.flush()
        producer.abort_transaction() if word == b"aborted" else producer.commit_transaction()
    assert values(bootstrap, view) == [b"1kept", b"1kept too"]
    everything = values(bootstrap, view, isolation="read_uncommitted")
    assert everything == [b"1kept", b"1aborted", b"1kept too"]


def test_the_largest_record(wire, name, view):
    assert wire.produce(name, [value := b"1" * (MIB - 100)]).error_code == 0
    assert fetched(wire, view, 0) == [value]


def test_errors_are_those_of_the_origin(wire, name, view):
    assert wire.fetch(view, 5).error_code == ErrorCode.OFFSET_OUT_OF_RANGE
    assert wire.fetch(view, 0, partition=1).error_code == ErrorCode.UNKNOWN_TOPIC_OR_PARTITION
    assert wire.fetch(f"{name}.absent", 0).error_code == ErrorCode.UNKNOWN_TOPIC_OR_PARTITION


def test_a_view_made_again_has_none_of_the_old_ones_records(bootstrap, wire, name, view):
    wire.produce(name, [b"0", b"1"])
    assert fetched(wire, view, 0) == [b"1"]
    wire.delete_topic(view)
    wire.create_view(view, name, '@value == "0"')
    with Wire(bootstrap) as newcomer:
        assert fetched(newcomer, view, 0) == [b"0"]


def test_new_partitions_are_served(wire, name, view):
    wire.grow(name, 2)
    wire.produce(name, [b"0", b"1"], partition=1)
    got = records(wire.fetch(view, 0, partition=1, max_wait_ms=30_000).records)
    assert [each.offset for each in got] == [1]


def test_an_edge_needs_no_fabric(gateway, start_gateway, name):
    with Wire(start_gateway("--upstream", gateway.bootstrap).bootstrap) as wire:
        wire.create_topic(name)
        wire.create_view(f"{name}.view", name, '@value == "1"')
        wire.produce(name, [b"0", b"1"])
        assert fetched(wire, f"{name}.view", 0) == [b"1"]


def test_an_edge_is_not_ready_without_its_upstream(start_gateway):
    edge = start_gateway("--upstream", nobody := loopback())
    eventually(lambda: nobody in edge.http("/readyz")[1])
    assert (edge.http("/readyz")[0], edge.http("/healthz")[0]) == (503, 200)


async def test_an_outage_is_logged_once_whichever_broker_is_tried_first(caplog):
    nobodies = [Address.parse(loopback()) for _ in range(3)]
    cluster = Cluster(nobodies, Dialer(ClusterSettings()))
    async with background(cluster.run()):
        for order in [*nobodies[1:], nobodies[0]], nobodies:
            while cluster.addresses(None) != order:
                cluster.hurry()
                await asyncio.sleep(0)
    (warning,) = caplog.messages
    assert all(str(each) in warning for each in nobodies)


def test_the_manual_lists_every_metric(fabric):
    manual = (Path(__file__).parents[2] / "docs" / "metrics.md").read_text()
    everyone = fabric.origin, fabric.switch, *fabric.edges
    served = "".join(gateway.http("/metrics")[1] for gateway in everyone)
    names = {
        name for name in re.findall(r"# TYPE (wiresift_\w+)", served) if "_created" not in name
    }
    only_with_tls = {"wiresift_tls_certificate_expiry_timestamp_seconds"}
    assert names | only_with_tls == set(re.findall(r"`(wiresift_\w+)`", manual))

"""Metrics of views and groups, and `wiresift status`."""

import json
import re
import signal
import subprocess

import pytest
from confluent_kafka import Consumer, TopicPartition

from tests.harness.fabric import loopback
from tests.harness.gateway import WIRESIFT, eventually, wiresift
from tests.harness.wire import Wire

VALUES = [json.dumps({"n": n}).encode().ljust(1000) for n in range(100)]


def read_a_view(gateway, name, group="desk"):
    """Ten of a hundred records, with the commit at offset 60."""
    with Wire(gateway.bootstrap) as wire:
        wire.create_topic(name)
        wire.create_view(view := f"{name}.view", name, "n < 10")
        wire.produce(name, VALUES)
    consumer = Consumer(
        {"bootstrap.servers": gateway.bootstrap, "group.id": group, "enable.auto.commit": False}
    )
    consumer.assign([TopicPartition(view, 0, 0)])
    assert len(consumer.consume(10, 30)) == 10
    eventually(lambda: gateway.metric("wiresift_view_source_records_total") >= 100)
    consumer.commit(offsets=[TopicPartition(view, 0, 60)], asynchronous=False)
    consumer.close()
    return view


def status(gateway, *flags):
    result = wiresift("status", "--metrics", gateway.metrics_address, *flags)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout) if flags else result.stdout


@pytest.mark.parametrize("role", ["standalone", "edge"])
def test_a_views_selectivity_and_savings(start_gateway, role):
    gateway = origin = start_gateway()
    if role == "edge":
        gateway = start_gateway("--upstream", origin.bootstrap).wait_ready()
    view = read_a_view(gateway, "trades")
    facts = status(gateway, "--json")
    assert (facts["role"], facts["ready"]) == (role, True)
    assert facts["views"][view] == {
        "source_records": 100,
        "delivered_records": 10,
        "selectivity": 0.1,
        "delivered_bytes": pytest.approx(10_000, rel=0.03),
        "saved_bytes": pytest.approx(90_000, rel=0.03),
    }
    assert facts["traffic"]["fetched_records"] == {"total": 10}
    assert facts["requests"]["Produce"]["count"] == 1
    assert re.search(r"trades.view +100 +10 +10.00% +9\d\.\d kB", status(gateway))
    assert status(origin, "--json")["groups"] == [{"group": "desk", "topic": view, "lag": 40}]


def test_labels_are_bounded_and_stay_text(start_gateway):
    gateway = start_gateway(config="limits.max_labelled_series = 1")
    read_a_view(gateway, "a", group := 'x"}\n\x1b[2J')
    read_a_view(gateway, "b", "y")
    facts = status(gateway, "--json")
    assert facts["views"].keys() == {"a.view", "(others)"}
    assert [(each["group"], each["lag"]) for each in facts["groups"]] == [
        (group, 40),
        ("(others)", 40),
    ]
    assert r'x"}\n\x1b[2J' in status(gateway)


def test_watching_gives_rates_and_outlasts_a_restart(start_gateway):
    gateway = start_gateway()
    command = [*WIRESIFT, "status", "--watch", "--json", "--interval", "0.1"]
    with subprocess.Popen(
        [*command, "--metrics", gateway.metrics_address], stdout=subprocess.PIPE
    ) as watch:
        looks = map(json.loads, watch.stdout)
        try:
            next(looks)
            assert next(looks)["traffic"]["produced_records"] == {"total": 0, "per_second": 0}
            gateway.kill()
            assert (
                "cannot read metrics"
                in next(each for each in looks if not each["ready"])["problem"]
            )
            gateway.start()
            assert next(each for each in looks if each["ready"])["role"] == "standalone"
        finally:
            watch.send_signal(signal.SIGINT)
            watch.communicate()
    assert watch.returncode == 0


def test_a_wrong_address_is_explained(gateway):
    for address, words in (loopback(), "connection refused"), (gateway.bootstrap, "--metrics"):
        result = wiresift("status", "--metrics", address)
        assert (result.returncode, result.stderr.count("\n")) == (1, 1)
        assert words in result.stderr


def test_an_origin_counts_the_values_that_it_cannot_read(fabric, name):
    before = fabric.origin.metric(metric := "wiresift_fabric_unreadable_values_total")
    with Wire(fabric.edges[0].bootstrap) as wire:
        wire.create_topic(name)
        wire.create_view(f"{name}.view", name, "n == 1")

        def counted():
            wire.produce(name, [b"not JSON"])
            wire.fetch(f"{name}.view", 0)
            return fabric.origin.metric(metric) > before

        assert eventually(counted)
    assert status(fabric.switch).startswith("Switch at")

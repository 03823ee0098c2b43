"""`wiresift view explain` on recent records."""

import json

import pytest

from tests.harness.gateway import wiresift
from tests.harness.wire import Wire


def explain(gateway, *args):
    result = wiresift("view", "explain", *args, "--bootstrap-server", gateway.bootstrap)
    assert result.returncode == 0, result.stderr
    return " ".join(result.stdout.split())


def fill(gateway, name):
    with Wire(gateway.bootstrap) as wire:
        wire.create_topic(name, 2)
        for partition in 0, 1:
            values = [{"order": {"price": n}, "id": str(n)} for n in range(100)]
            wire.produce(name, [json.dumps(each).encode() for each in values], partition=partition)


@pytest.mark.parametrize(
    ("options", "told"),
    [
        (
            ["order.price >= 90"],
            "Fields: order.price Tried: 20 of 200 recent records match (10.00%)",
        ),
        (["order.price >= 90", "--records", 40], "20 of 40 recent records match (50.00%)"),
        (
            ["order.Prize > 1"],
            "order.Prize never appears, or is always null; did you mean order.price?",
        ),
        (["id == 7"], "id is always text, but the filter compares it with a number"),
        (["avg(size, 1s) > 1"], "before the tests of windows Warning: size never appears"),
    ],
)
def test_a_filter_is_tried_before_there_is_a_view(gateway, name, options, told):
    fill(gateway, name)
    assert told in explain(gateway, "--source", name, "--filter", *options)


def test_a_view_is_tried_through_an_edge_without_subscribing_to_its_source(fabric, name):
    fill(edge := fabric.edges[0], name)
    with Wire(edge.bootstrap) as wire:
        wire.create_view(f"{name}.view", name, 'id == "7" or absent == 1')
    before = edge.metric("wiresift_fetched_records_total", kind="topic")
    assert "2 of 200 recent records match (1.00%) Warning: absent never" in explain(
        edge, f"{name}.view"
    )
    assert edge.metric("wiresift_fetched_records_total", kind="topic") == before


def test_an_empty_topic_and_unreadable_values_are_named(gateway, wire, name):
    wire.create_topic(name)
    assert "has no records" in explain(gateway, "--source", name, "--filter", "a > 1")
    wire.produce(name, [b"not JSON"] * 2)
    told = explain(gateway, "--source", name, "--filter", "a > 1")
    assert "2 values cannot be read as JSON" in told


@pytest.mark.parametrize(
    ("args", "words"),
    [([], "give both"), (["--source", "absent", "--filter", "a > 1"], "no topic 'absent'")],
)
def test_a_mistake_is_named(gateway, args, words):
    result = wiresift("view", "explain", *args, "--bootstrap-server", gateway.bootstrap)
    assert result.returncode == 1
    assert words in result.stderr

"""A view with windows gives what a plain replay gives: on every path, and from any offset."""

import json
import time
from collections import defaultdict
from contextlib import aclosing
from random import Random

import pytest

from tests.harness.gateway import eventually
from tests.harness.wire import Wire, batch, batches, records
from tests.transactions.clients import producer, values
from wiresift.clients import subscribe

BASE_MS = (int(time.time()) // 3600 - 1) * 3_600_000
FILTERS = {
    'stock == "A" and count(1s) > 3': (1000, lambda n, prices: n > 3),
    'stock == "A" and avg(price, 2s) > 50': (2000, lambda n, p: p and sum(p) / len(p) > 50),
    'stock == "A" and sum(price, 500ms) between 40 and 200 and count(500ms) != 2': (
        500,
        lambda n, prices: prices and 40 <= sum(prices) <= 200 and n != 2,
    ),
}


def history(seed, count=300, start_ms=BASE_MS):
    """Some records are late by several windows, and some have no price."""
    rng = Random(seed)
    for n in range(count):
        late = rng.choice([0] * 15 + [700, 9000])
        price = rng.choice([rng.randrange(100)] * 8 + [None, "x"])
        value = json.dumps({"stock": rng.choice("AAB"), "price": price}).encode()
        yield {"value": value, "timestamp": start_ms + n * 90 - late}


def replayed(text, written):
    (length_ms, passes), windows, offsets = FILTERS[text], defaultdict(list), []
    for offset, record in enumerate(written):
        if (fields := json.loads(record["value"]))["stock"] == "A":
            (seen := windows[record["timestamp"] // length_ms]).append(fields["price"])
            if passes(len(seen), [price for price in seen if isinstance(price, int)]):
                offsets.append(offset)
    return offsets


def write(wire, topic, written):
    for at in range(0, len(written), 25):
        assert wire.produce(topic, batch(written[at : at + 25], codec=at % 2)).error_code == 0


def read(bootstrap, view, offset, end):
    found = []
    with Wire(bootstrap, "wiresift-test") as wire:
        eventually(lambda: wire.metadata(view).error_code == 0)

        def step():
            nonlocal offset
            data = wire.fetch(view, offset, max_wait_ms=200, partition_max_bytes=500).records or b""
            found.extend(each.offset for each in records(data) if each.offset >= offset)
            offset = max([offset, *(each.next_offset for each in batches(data))])
            return offset >= end

        eventually(step)
    return found


@pytest.fixture(params=["standalone", "edge", "kafka"])
def ends(request):
    """Where records are written, and where they are read."""
    if request.param == "edge":
        fabric = request.getfixturevalue("fabric")
        return fabric.origin, fabric.edges[0]
    return (request.getfixturevalue("front" if request.param == "kafka" else "gateway"),) * 2


@pytest.mark.compat
@pytest.mark.xdist_group("kafka")
async def test_any_offset_gives_the_same_records(ends, name):
    (origin, serving), written = ends, list(history(1))
    with Wire(origin.bootstrap) as wire:
        wire.create_topic(name)
        eventually(lambda: wire.list_offset(name, -1).error_code == 0)
        write(wire, name, written)
        for number, text in enumerate(FILTERS):
            wire.create_view(view := f"{name}.{number}", name, text)
            wanted = replayed(text, written)
            assert 10 < len(wanted) < 190
            for start in (211, 37, 290, 0, 38):
                later = [offset for offset in wanted if offset >= start]
                assert read(serving.bootstrap, view, start, len(written)) == later
            later = [offset for offset in wanted if offset >= 101]
            for topic, own in (name, text), (view, "true"):
                stream = subscribe(serving.bootstrap, topic, own, start={0: 101})
                async with aclosing(stream):
                    assert [(await anext(stream)).offset for _ in later] == later


def test_the_switch_applies_the_stateless_part(fabric, name):
    text, (edge,) = next(iter(FILTERS)), fabric.edges
    written, got, rounds = [], [], iter(range(10_000))
    with Wire(fabric.origin.bootstrap) as wire:
        wire.create_topic(name)
        wire.create_view(view := f"{name}.view", name, text)
        before = edge.metric("wiresift_records_received_total", path="switch")

        def more():
            start = len(written)
            written.extend(history(next(rounds), 20, BASE_MS + 90 * start))
            write(wire, name, written[start:])
            got.extend(read(edge.bootstrap, view, start, len(written)))
            return edge.metric("wiresift_records_received_total", path="switch") > before + 100

        eventually(more)
    assert got == replayed(text, written)


def test_a_restart_within_a_window_changes_nothing(start_gateway):
    gateway, written, text = start_gateway(), list(history(2)), list(FILTERS)[1]
    with Wire(gateway.bootstrap) as wire:
        wire.create_topic("t")
        wire.create_view("v", "t", text)
        write(wire, "t", written[:150])
    got = read(gateway.bootstrap, "v", 0, 150)
    gateway.kill()
    with Wire(gateway.start().bootstrap) as wire:
        write(wire, "t", written[150:])
    assert got + read(gateway.bootstrap, "v", 150, 300) == replayed(text, written)


@pytest.mark.parametrize("isolation", ["read_committed", "read_uncommitted"])
def test_aborted_records_do_not_count(bootstrap, wire, name, isolation):
    wire.create_topic(name)
    wire.create_view(f"{name}.view", name, "count(1h) == 3")
    writer = producer(bootstrap, name)
    for word, end in (b"a", writer.abort_transaction), *[(b"c", writer.commit_transaction)] * 2:
        writer.begin_transaction()
        for n in range(2):
            writer.produce(name, word + bytes([n]), timestamp=BASE_MS)
        writer.flush()
        end()
    assert values(bootstrap, f"{name}.view", isolation=isolation) == [b"c\0"]

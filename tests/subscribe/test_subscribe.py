"""The datagram client, with a switch and without."""

import asyncio
import json
import time
from collections import defaultdict
from contextlib import aclosing, asynccontextmanager

import pytest

from tests.fabric.cable import LossyCables
from tests.harness.fabric import Fabric
from tests.harness.gateway import DEADLINE_SECONDS
from tests.harness.wire import Wire, batch
from tests.transactions.clients import producer
from wiresift.clients import Record, SubscriptionError, ValueFormat, subscribe

NOW_MS = time.time_ns() // 10**6
KEY = "sixteen characters or more"


async def until(condition, step=lambda: None):
    async with asyncio.timeout(DEADLINE_SECONDS):
        while not condition():
            await asyncio.to_thread(step)
            await asyncio.sleep(0.02)


@asynccontextmanager
async def collecting(*args, **options):
    got = defaultdict(list)

    async def collect():
        async with aclosing(subscribe(*args, **options)) as stream:
            async for record in stream:
                got[record.partition].append(record)

    async with asyncio.TaskGroup() as tasks:
        task = tasks.create_task(collect())
        yield got
        task.cancel()


class Writer:
    """Every tenth record matches `kind == 3`. Some take several datagrams."""

    def __init__(self, gateway, topic):
        self.wanted, self.partitions = defaultdict(list), 2
        self._gateway, self._topic, self._next = gateway, topic, 0
        with Wire(gateway.bootstrap) as wire:
            wire.create_topic(topic, self.partitions)

    def write(self):
        with Wire(self._gateway.bootstrap) as wire:
            for partition in range(self.partitions):
                made = [self._record(self._next + n) for n in range(20)]
                self._next += 20
                data = batch(made, codec=self._next // 20 % 5)
                while (result := wire.produce(self._topic, data, partition)).error_code:
                    pass
                self.wanted[partition] += (
                    Record(partition, result.base_offset + n, **made[n]) for n in (3, 13)
                )

    def _record(self, n):
        value = json.dumps({"kind": n % 10, "pad": "x" * (n * n % 3001)}).encode()
        headers = [("n", b"%d" % n), ("none", None)]
        return {"timestamp": NOW_MS + n, "key": None, "value": value, "headers": headers}


@pytest.mark.compat
@pytest.mark.xdist_group("kafka")
@pytest.mark.parametrize("broker", ["gateway", "kafka_broker"])
async def test_without_a_switch_it_fetches_and_follows_new_partitions(request, name, broker):
    broker = request.getfixturevalue(broker)
    (writer := Writer(broker, name)).write()
    async with collecting(broker.bootstrap, name, "kind == 3", start="earliest") as got:
        await until(lambda: got == writer.wanted)
        with Wire(broker.bootstrap) as wire:
            wire.grow(name, 3)
        writer.partitions = 3
        for _ in range(5):
            writer.write()
        await until(lambda: got == writer.wanted)


async def test_it_takes_the_switch_and_outlasts_loss_and_deaths(tmp_path):
    cables = LossyCables()
    with Fabric(
        tmp_path, edges=0, clients=1, cable=cables, config=f'fabric.key = "{KEY}"'
    ) as fabric:
        origin, writer = fabric.origin, Writer(fabric.origin, "t")
        with Wire(origin.bootstrap) as wire:
            wire.create_view("low", "t", "kind < 5")

        async def back_on_the_switch():
            """Until a round arrives whole with no fetch of the topic."""
            async with asyncio.timeout(DEADLINE_SECONDS):
                while True:
                    before = origin.metric("wiresift_fetched_bytes_total")
                    writer.write()
                    await until(lambda: got == writer.wanted)
                    if origin.metric("wiresift_fetched_bytes_total") == before:
                        return

        options = {"start": "earliest", "switch": fabric.port("client1", KEY)}
        async with collecting(origin.bootstrap, "low", "kind in (3, 7)", **options) as got:
            await back_on_the_switch()
            cables.loss = 0.1
            await until(lambda: cables.lost > 100, writer.write)
            cables.loss = 0
            await back_on_the_switch()
            fabric.switch.kill()
            writer.write()
            await until(lambda: got == writer.wanted)
            await asyncio.to_thread(fabric.switch.start)
            await back_on_the_switch()
            origin.kill()
            await asyncio.to_thread(origin.start)
            await back_on_the_switch()
        await until(lambda: fabric.placed() == (0, 0))


async def test_it_begins_at_the_end_and_sees_only_what_is_committed(bootstrap, wire, name):
    wire.create_topic(name)
    wire.produce(name, [b"\1old"])
    layout = ValueFormat("p4", schema="header h { bit<8> kind; }")
    writer = producer(bootstrap, name)

    def write():
        for word, end in (b"no", writer.abort_transaction), (b"yes", writer.commit_transaction):
            writer.begin_transaction()
            for kind in b"\0", b"\1":
                writer.produce(name, kind + word)
            writer.flush()
            end()

    async with collecting(bootstrap, name, "kind == 1", format=layout) as got:
        await until(lambda: len(got[0]) > 2, write)
    assert {record.value for record in got[0]} == {b"\1yes"}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"filter": "a >"}, "column 4"),
        ({"topic": "absent"}, "There is no topic 'absent'"),
        ({"start": {0: 5}}, "has no offset 5"),
        ({"start": {4: 0}}, "in a partition 4"),
        ({"start": "first"}, '"earliest"'),
        ({"format": ValueFormat("avro")}, "needs a schema"),
        ({"bootstrap": "a:b"}, "a:b"),
    ],
)
async def test_a_mistake_is_named(bootstrap, wire, name, options, cause):
    wire.create_topic(name)
    with pytest.raises(SubscriptionError, match=cause):
        await anext(
            subscribe(**{"bootstrap": bootstrap, "topic": name} | options, timeout_seconds=1)
        )


async def test_a_topic_that_is_made_again_ends_it(bootstrap, wire, name):
    wire.create_topic(name)
    wire.produce(name, [b"1"])
    stream = subscribe(bootstrap, name, start="earliest")
    assert (await anext(stream)).value == b"1"
    wire.delete_topic(name)
    wire.create_topic(name)
    wire.produce(name, [b"2", b"3"])
    with pytest.raises(SubscriptionError, match="made again"):
        await anext(stream)

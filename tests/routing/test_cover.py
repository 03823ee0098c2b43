"""What edges may rely on while paths, codes and controllers change."""

import asyncio

from tests.harness.shapes import leaf_spine
from tests.offload import rig
from tests.routing.rig import Net, in_virtual_time
from tests.routing.test_routes import PRICES
from wiresift.native.fabric import Receiver
from wiresift.offload import tables
from wiresift.offload.control.ports import Order
from wiresift.offload.control.transition import dated
from wiresift.offload.tables import Key

WANTED = [("h1", "price == 1"), ("h2", "price == 2")]


def order_of(net):
    delivery = net.controller.goal.deliveries[rig.TOPIC]
    return Order(0, delivery.layout, delivery.tagging, net.certificates["h1"].generation)


def covered(net, host):
    receiver = Receiver(None)
    for datagram in net.arrived[host]:
        receiver.receive(datagram)
    return {bool(net.certificates[host].covered(run.generations)) for run in receiver.runs()}


def test_only_a_subscription_whose_path_changes_begins_its_cover_again():
    @in_virtual_time
    async def run():
        net = Net(leaf_spine(spines=2))
        await net.subscribe(WANTED)
        before = dict(net.certificates)
        net.dead.update(name for name in net.controller.goal.plan.routes if "spine" in name)
        await asyncio.sleep(2)
        assert net.certificates["h1"].since == before["h1"].since
        assert min(net.certificates["h2"].since.values()) > before["h2"].generation
        await net.publish(PRICES)
        assert covered(net, "h1") == covered(net, "h2") == {True}

    run()


def test_a_tag_that_is_older_than_the_entries_prunes_nothing_and_proves_nothing():
    @in_virtual_time
    async def run():
        net = Net(leaf_spine(), entries=1)
        await net.subscribe(WANTED)
        assert await net.publish(PRICES) == {"h1": [1], "h2": [2]}
        await net.assign({rig.TOPIC: order_of(net)._replace(generation=9 << 32)})
        assert await net.publish(PRICES) == {host: [1, 2] for host in ("h1", "h2", "h3")}
        assert covered(net, "h2") == {False}

    run()


def test_records_that_another_controllers_order_left_out_show_as_a_gap():
    @in_virtual_time
    async def run():
        net = Net(leaf_spine(), entries=1)
        await net.subscribe(WANTED)
        own = order_of(net)
        others = own.tagging._replace(wanted={})
        await net.assign({rig.TOPIC: own._replace(tagging=others, generation=10 << 32)})
        net.logs[0].append(PRICES, "none", -1)
        await asyncio.sleep(0.2)
        await net.assign({rig.TOPIC: own})
        await asyncio.sleep(0.2)
        assert net.arrived["h2"]
        assert rig.received(net.arrived["h2"]) == ([], [])

    run()


def test_an_entry_keeps_its_date_unless_a_tag_could_be_misled():
    old, new = 9 << 32 | 1, 9 << 32 | 5
    stream, subtag = Key(tables.STREAMS, (0,)), Key(tables.SUBTAGS[0], (0, 1))
    present = {stream: (1, 0, 6, old), subtag: (1, 1, old)}

    def dates(wanted, generation=new):
        return [each[-1] for each in dated(wanted, present, generation).values()]

    assert dates({stream: (1, 0, 14, 0), subtag: (1, 1, 0)}) == [old, old]
    assert dates({stream: (2, 0, 6, 0), subtag: (2, 2, 0)}) == [new, new]
    assert dates(present, 10 << 32) == [10 << 32] * 2

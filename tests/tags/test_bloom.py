import asyncio
import json
import random
from collections import Counter

import pytest

from tests.harness.shapes import fat_tree, leaf_spine, random_graph
from tests.offload import rig
from tests.oracle import Record
from tests.routing.rig import Net, in_virtual_time
from wiresift.filters.filter import Filter
from wiresift.offload import tables
from wiresift.offload.control.explain import explain
from wiresift.offload.routing.network import Outage
from wiresift.offload.routing.policy import Routing
from wiresift.offload.tags.bloom import BITS, BloomTags, link_ids
from wiresift.offload.topology import Port


def tree_of(shape):
    return Routing(shape.network(), ["h0"], "auto", 0, Outage()).trees["h0"]


def crossings(bloom, hosts):
    return Counter(port for tag in bloom.tags(hosts) for port in bloom.crossed(tag))


def test_link_ids_never_change():
    (own,) = link_ids(Port("s1", 2), [], 3)
    assert [n for n in range(BITS) if own >> n & 1] == [29, 128, 189, 190, 248]


@pytest.mark.parametrize("max_fill", [0.2, 0.5])
def test_tags_reach_every_host_and_keep_to_the_limit(max_fill):
    split = 0
    for seed in range(30):
        tree = tree_of(random_graph(rng := random.Random(seed), 60))
        bloom, hosts = BloomTags(tree, (), max_fill), rng.sample(sorted(tree.ends), 2 * seed + 1)
        assert crossings(bloom, hosts).keys() >= tree.links(hosts)
        for tag in (tags := bloom.tags(hosts)):
            longest = max(len(tree.path(host)) for host in hosts)
            assert tag.bits.bit_count() <= max(max_fill * BITS, 5 * longest)
        split += len(tags) > 1
    assert split > 10


def test_more_candidates_cross_fewer_links():
    tree, rng = tree_of(fat_tree(4, 4, hosts=24)), random.Random(0)
    sets = [rng.sample(sorted(tree.ends), 14) for _ in range(100)]
    one, eight = (
        sum(
            crossings(BloomTags(tree, (), 1, n), hosts).total() - len(tree.links(hosts))
            for hosts in sets
        )
        for n in (1, 8)
    )
    assert eight < one / 2


def test_a_virtual_link_makes_one_small_tag_of_a_large_tree():
    tree = tree_of(fat_tree(4, 4, hosts=24))
    hosts = sorted(tree.ends)[::2]
    assert len(BloomTags(tree, (), 0.5).tags(hosts)) > 5
    bloom = BloomTags(tree, [tree.links(hosts)], 0.5)
    assert [tag.bits.bit_count() for tag in bloom.tags(hosts)] == [5]
    assert crossings(bloom, hosts) == Counter(tree.links(hosts))


def kinds(count):
    return [Record(n, 0, None, json.dumps({"kind": n}).encode()) for n in range(count)]


@pytest.mark.parametrize(
    ("tags", "sets", "told"),
    [("bloom", 40, "a Bloom tag"), ("auto", 40, "a membership tag"), ("auto", 2, "a Bloom tag")],
)
def test_the_switches_forward_as_the_choice_was_measured(tags, sets, told):
    """Forty sets are too many for virtual links, so only membership tags waste nothing."""

    @in_virtual_time
    async def run():
        net, rng = Net(leaf_spine(4, 1, 16), entries=1, tags=tags), random.Random(1)
        hosts = [rng.sample([f"h{n}" for n in range(1, 64)], 40) for _ in range(sets)]
        await net.subscribe((h, f"kind == {n}") for n, own in enumerate(hosts) for h in own)
        await asyncio.sleep(1)
        got = await net.publish(kinds(sets + 1))
        assert all(got[host].count(n) == 1 for n, own in enumerate(hosts) for host in own)
        assert told in await explain(net.controller, rig.TOPIC, Filter.parse("kind == 1"))
        for device in net.devices.values():
            assert [device.used[table] for table in tables.MATCHING] == [0] * 10
            assert device.used[tables.GROUPS] == 1
        return net.crossings.total() / sets, net.controller.goal.costs[rig.TOPIC]

    crossed, (least, bloom, _) = run()
    if tags == "auto":
        assert crossed + 1 == pytest.approx(least)
    else:
        assert least < crossed + 1
        assert bloom == pytest.approx(crossed + 2)  # Each tree is split in two.

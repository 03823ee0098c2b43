"""Routing, with the real compiler and the real pipeline."""

import asyncio
import json
import random
from itertools import pairwise

import networkx as nx
import pytest

from tests import oracle
from tests.harness.shapes import Shape, fat_tree, leaf_spine, random_graph
from tests.offload import rig
from tests.routing.rig import Net, in_virtual_time
from tests.strategies import FIELDS, random_filter, random_record
from tests.switch.test_fabric_program import udp_frame
from wiresift.filters.filter import Filter
from wiresift.offload import tables
from wiresift.offload.control.layout import choose_layout
from wiresift.offload.control.routes import RouteCompiler
from wiresift.offload.control.wiring import Wiring
from wiresift.offload.routing.network import Outage
from wiresift.offload.routing.policy import Routing
from wiresift.offload.topology import TopologyError

PRICES = [oracle.Record(n, 0, None, json.dumps({"price": n}).encode()) for n in range(100)]


@in_virtual_time
async def delivers_every_match_once(seed, policy):
    rng = random.Random(seed)
    shape = fat_tree(2, cores=1) if policy in ("memory", "traffic") else random_graph(rng, 7)
    origins = rng.sample(sorted(shape.hosts), 3)
    options = {"alpha": rng.choice([0, 0.5, 10]), "tags": rng.choice(["auto", "membership"])}
    net = Net(shape, origins, rng.choice([1, 12, 4096, 4096]), policy=policy, **options)
    fields, edges = rng.sample(FIELDS, 2), sorted(shape.hosts.keys() - origins)
    fields = [each for each in fields if "partition" not in str(each)] or FIELDS[:1]
    wanted = [(host, random_filter(rng, 2, fields)) for host in edges for _ in range(2)]
    await net.subscribe((host, filter_.text) for host, filter_ in wanted)
    matches = 0
    for partition in range(len(origins)):
        records = [random_record(rng, n) for n in range(40)]
        got = await net.publish(records, partition)
        for host, (_, tree) in wanted:
            own = [record.offset for record in records if oracle.matches(tree, record)]
            assert [offset for offset in got[host] if offset in own] == own
            matches += len(own)
    return matches


@pytest.mark.parametrize("policy", ["memory", "traffic", "mst", "mst++"])
def test_every_match_arrives_once_from_origins_anywhere(policy):
    assert sum(delivers_every_match_once(seed, policy) for seed in range(10)) > 1000


@pytest.mark.parametrize(
    ("policy", "alpha", "path"),
    [
        ("traffic", 0, [6, 6, 6, 6, 6]),
        ("traffic", 10, [10, 10, 10, 10, 6]),
        ("memory", 0, [100, 100, 6, 6, 6]),
        ("memory", 10, [100, 100, 10, 10, 6]),
    ],
)
def test_what_each_policy_sends_on_each_link(policy, alpha, path):
    @in_virtual_time
    async def run():
        net = Net(fat_tree(), policy=policy, alpha=alpha)
        await net.subscribe([("h15", "price > 93")])
        assert await net.publish(PRICES) == {"h15": [94, 95, 96, 97, 98, 99]}
        return list(net.crossings.values())

    assert sorted(run()) == sorted(path)


@pytest.mark.parametrize(
    ("text", "rounded"),
    [
        ("price > 53", "price >= 50"),
        ("price >= 60", "price >= 60"),
        ("price < 57", "price < 60"),
        ("price between -3 and 4", "price >= -10 and price < 10"),
        ("price < 52 or price > 57", "price < 52 or price >= 52"),
        ('price in (53, 57) and a > "b"', 'price in (53, 57) and a > "b"'),
    ],
)
def test_alpha_moves_bounds_outwards(text, rounded):
    filter_, compiler = Filter.parse(text), RouteCompiler()
    layout = choose_layout(rig.TOPIC, [filter_])
    exact = compiler.lowered(Filter.parse(rounded), layout, False)
    assert compiler.lowered(filter_, layout, False, 10) is exact


def test_origins_spread_over_the_cores_and_each_uses_one_port_up():
    network = fat_tree().network()
    trees = Routing(network, list(network.hosts), "traffic", 0, Outage()).trees.values()
    assert len({switch for tree in trees for switch in tree.feeds if "core" in switch}) == 4
    for tree in trees:
        assert len(tree.ends) == 15
        assert sum(map(network.leads_up, tree.leads_to)) == 2


@pytest.mark.parametrize("policy", ["mst", "mst++"])
def test_a_spanning_tree_replaces_only_the_broken_link(policy):
    for seed in range(30):
        network = random_graph(rng := random.Random(seed), 20).network()

        def used(outage, network=network):
            trees = Routing(network, list(network.hosts), policy, 0, outage).trees.values()
            return {frozenset((p, network.far[p])) for tree in trees for p in tree.leads_to}

        before = used(Outage())
        assert nx.is_tree(nx.MultiGraph([a.switch, b.switch] for a, b in before))
        after = used(Outage(ports=(broken := rng.choice(sorted(before, key=sorted)))))
        assert broken not in after
        assert nx.is_forest(
            nx.MultiGraph([a.switch, b.switch] for a, b in (after | before) - {broken})
        )


def test_mst_plus_plus_spares_the_hub():
    rim = [f"s{n}" for n in range(8)]
    links = [*(("hub", each) for each in rim), *pairwise(rim)]
    network = Shape(links, {f"h{each}": each for each in ["hub", *rim]}).network()
    trees = [Routing(network, ["hhub"], p, 0, Outage()).trees["hhub"] for p in ("mst", "mst++")]
    assert [len(tree.children["hub"]) for tree in trees] == [8, 1]


@pytest.mark.parametrize("fault", ["switch", "link"])
def test_a_failure_writes_only_the_difference(fault):
    @in_virtual_time
    async def run():
        net = Net(fat_tree())
        await net.subscribe((f"h{n}", f"price == {6 * n}") for n in range(1, 16))
        (core,) = (n for n in net.controller.goal.plan.routes if "core" in n)
        net.writes.clear()
        if fault == "switch":
            net.dead.add(core)
        else:
            net.cut.add(net.network.link_ports[core][-1])
        await asyncio.sleep(3)
        assert await net.publish(PRICES) == {f"h{n}": [6 * n] for n in range(1, 16)}
        return net.writes

    written = {name: {each.key.table for each in updates} for name, updates in run().items()}
    racks = {name: found - {tables.ROUTES} for name, found in written.items() if "tor" in name}
    # A rack whose path has changed takes a new generation, and nothing else.
    assert set().union(*racks.values()) == {tables.CHANNELS}
    assert sum(map(bool, racks.values())) == (7 if fault == "switch" else 3)


def test_a_backup_tree_delivers_before_any_write():
    @in_virtual_time
    async def run():
        net = Net(leaf_spine(3, 2), entries=3)
        await net.subscribe((f"h{n}", f"price == {6 * n}") for n in range(1, 6))
        (spine,) = (n for n in net.controller.goal.plan.routes if "spine" in n)
        net.writable.clear()
        net.dead.add(spine)
        assert (await net.publish(PRICES)).keys() == {"h1"}
        await asyncio.sleep(1.5)
        return await net.publish(PRICES)

    assert run() == {f"h{n}": [6 * n] for n in range(1, 6)}


def test_probes_blame_only_the_link_that_is_cut():
    @in_virtual_time
    async def run():
        net = Net(fat_tree())
        for ends in net.network.links[::5]:
            net.cut = {ends[1]}
            await asyncio.sleep(5)
            assert net.controller.prober.down == set(ends)

    run()


def test_ip_crosses_the_network_by_a_shortest_path():
    wiring = Wiring(topology := fat_tree().topology(), "h0")
    entries = wiring.entries(wiring.routing(("h0",), Outage(frozenset(["core0.0"]))))
    frame = udp_frame(topology.hosts["h3"].address.ip, topology.hosts["h12"].address.ip, b"Kafka")
    port, passed = topology.hosts["h3"].attach, []
    while port:
        (device := rig.BareDevice(rig.sizes())).write(rig.inserts(entries[port.switch]))
        ((out, same),) = device.switch.process(port.number, [frame])
        assert same == frame
        passed.append((port.switch, out))
        port = wiring.network.far.get(passed[-1])
    assert len(passed) == 5
    assert passed[-1] == topology.hosts["h12"].attach
    assert "core0.0" not in dict(passed)


def test_a_policy_for_fat_trees_is_refused_on_another_graph():
    shape = Shape([("a", "b")], {"h0": "a", "h1": "b"})
    with pytest.raises(TopologyError, match="from a:2 to b:2 stays within a tier"):
        Wiring(shape.topology(policy="memory"), "h0")

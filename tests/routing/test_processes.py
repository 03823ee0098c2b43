"""Networks of real switches and gateways, with librdkafka at both ends."""

import pytest

from tests.fabric.feed import Feed
from tests.fabric.test_processes import received, wait_for_the_switch
from tests.harness.gateway import eventually, wiresift
from tests.harness.namespace import run
from tests.harness.plant import Plant
from tests.harness.rack import KINDS
from tests.harness.shapes import fat_tree, leaf_spine


def reasons(plant, *names):
    return [plant.metric("wiresift_subscription_reasons", reason=name) for name in names]


def read_on_every_edge(plant, feed):
    def read(edge, kind, least):
        text = f"kind == {kind} and n > {least}"
        return feed.read(edge, text, lambda fields: fields["kind"] == kind and fields["n"] > least)

    return [read(edge, n % 7, n) for n, edge in enumerate(plant.edges.values())]


def assert_only_the_fabric_delivers(plant, feed):
    edges = plant.edges.values()

    def fetched():
        return sum(received(edge, path) for edge in edges for path in ("host", "repair"))

    def a_round_needs_no_fetch():
        before = fetched()
        feed.send(300)
        return fetched() == before

    with feed.flowing():
        wait_for_the_switch(*edges)
    feed.check()
    eventually(a_round_needs_no_fetch)


def busy(plant, tier):
    (name,) = (
        name
        for name in plant.switches
        if name.startswith(tier)
        and plant.metric("wiresift_switch_table_entries", switch=name, table="channels")
    )
    return name


@pytest.mark.timeout(400)
def test_a_fat_tree_is_exact_under_both_policies_and_outlives_a_core(tmp_path):
    with Plant(tmp_path, fat_tree(), policy="memory") as plant, Feed(plant.origin) as feed:
        assert (len(plant.switches), len(plant.gateways)) == (20, 16)
        read_on_every_edge(plant, feed)
        for routing in {}, {"policy": "traffic", "alpha": 10}:
            if routing:
                plant.restart_with(**routing)
            eventually(lambda: reasons(plant, "exact") == [15])
            assert_only_the_fabric_delivers(plant, feed)
            core = busy(plant, "core")
            with feed.flowing():
                feed.go_on_for(200)
                plant.switches[core].kill()
                feed.go_on_for(500)
            assert_only_the_fabric_delivers(plant, feed)
            assert busy(plant, "core") != core
            plant.switches[core].start()


@pytest.mark.isolated
@pytest.mark.timeout(400)
@pytest.mark.parametrize("kind", KINDS)
def test_two_leaves_are_exact_under_every_way_and_outlive_their_spine(tmp_path, kind):
    with Plant(tmp_path, leaf_spine(), kind, policy="memory") as plant, Feed(plant.origin) as feed:
        read_on_every_edge(plant, feed)
        for routing in {}, {"policy": "traffic", "alpha": 10}:
            if routing:
                plant.restart_with(**routing)
            eventually(lambda: reasons(plant, "exact") == [3])
            assert_only_the_fabric_delivers(plant, feed)
            with feed.flowing():
                plant.switches["spine0"].kill()
                eventually(lambda: reasons(plant, "exact", "unreachable") == [1, 2])
                feed.go_on_for(300)
                plant.switches["spine0"].launch()
            assert_only_the_fabric_delivers(plant, feed)
        for settings in plant.table["switches"].values():
            settings["table_size"] = 1
        for tags in "bloom", "membership":
            plant.restart_with(tags=tags)
            eventually(lambda tags=tags: reasons(plant, tags) == [3])
            assert_only_the_fabric_delivers(plant, feed)


@pytest.mark.isolated
def test_tags_take_their_backup_when_a_link_is_cut(tmp_path):
    shape = leaf_spine(spines=2)
    with Plant(tmp_path, shape, "user", {"table_size": 1}) as plant, Feed(plant.origin) as feed:
        read_on_every_edge(plant, feed)
        eventually(lambda: reasons(plant, "bloom") == [3])
        assert_only_the_fabric_delivers(plant, feed)
        spine = max(
            ("spine0", "spine1"),
            key=lambda n: plant.switches[n].metric("wiresift_port_bytes_total"),
        )
        ((near, far),) = (e for e in shape.links if (e[0].switch, e[1].switch) == ("leaf1", spine))
        with feed.flowing():
            run(f"ip link set {plant.interface(near)} down")
            eventually(lambda: plant.metric("wiresift_link_up") == 3)
        assert plant.metric("wiresift_link_up", a=str(near), b=str(far)) == 0
        assert_only_the_fabric_delivers(plant, feed)
        assert plant.metric("wiresift_fabric_diversions_total") == 1
        run(f"ip link set {plant.interface(near)} up")
        eventually(lambda: plant.metric("wiresift_link_up") == 4)
        assert_only_the_fabric_delivers(plant, feed)


@pytest.mark.timeout(400)
def test_sixteen_edges_are_served_by_tags_for_about_one_copy(tmp_path):
    shape, header_bytes, room = leaf_spine(1, 0, 17), 112 + 57, 1472 - 112 - 57
    with Plant(tmp_path, shape, switch={"table_size": 3}) as plant, Feed(plant.origin) as feed:
        edges, kinds = list(plant.edges.values()), [n % 4 for n in range(16)]
        readers = [feed.read_kind(edge, kind) for edge, kind in zip(edges, kinds, strict=True)]
        eventually(lambda: reasons(plant, "exact", "bloom") == [4, 12])
        assert_only_the_fabric_delivers(plant, feed)

        def sent():
            names = "wiresift_fabric_sent_bytes_total", "wiresift_upstream_fetched_bytes_total"
            return plant.metric(names[0]) + sum(edge.metric(names[1]) for edge in edges)

        def one_copy():
            seen = (each for reader in readers[:4] for got in reader.got.values() for each in got)
            sizes = [len(key) + len(value) for *_, key, value in seen]
            return sum(size + header_bytes * -(-size // room) for size in sizes)

        before = sent(), one_copy()
        feed.send(3000)
        ratio = (sent() - before[0]) / (one_copy() - before[1])
        print(f"The origin sent {ratio:.3f} times one copy.")
        assert 1 <= ratio <= 1.5
        told = [
            wiresift(
                "view", "explain", each.view, "--bootstrap-server", plant.origin.bootstrap
            ).stdout
            for each in readers[:4]
        ]
        assert (
            sum("each match once, with a Bloom tag; a record needs 5.00 links" in t for t in told)
            == 3
        )


@pytest.mark.compat
@pytest.mark.timeout(400)
def test_origins_on_two_leaves_publish_from_kafka(tmp_path, kafka_broker, name):
    options = {"kafka": kafka_broker.bootstrap, "origins": ("h0", "h2"), "tags": "membership"}
    with (
        Plant(tmp_path, leaf_spine(spines=2), switch={"table_size": 3}, **options) as plant,
        Feed(plant.origin, name) as feed,
    ):
        for kind, edge in enumerate([*plant.edges.values()] * 2):
            feed.read_kind(edge, 2 * kind)
        eventually(lambda: reasons(plant, "exact", "membership") == [1, 3])
        assert_only_the_fabric_delivers(plant, feed)
        for origin in "h0", "h2":
            assert plant.gateways[origin].metric("wiresift_fabric_published_partitions") == 1

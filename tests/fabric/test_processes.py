"""An origin, a switch and edges as real processes, with librdkafka at both ends."""

import signal

import pytest

from tests.fabric.cable import LossyCables
from tests.fabric.feed import Feed
from tests.harness.fabric import Fabric
from tests.harness.gateway import eventually, wiresift
from tests.harness.rack import needs_root
from wiresift.offload.tables import STAGES

KEY = '[fabric]\nkey = "a secret of some length"\n'
on_both = pytest.mark.parametrize(
    "ebpf", [False, pytest.param(True, marks=[needs_root, pytest.mark.isolated])]
)


def received(edge, path):
    return edge.metric("wiresift_records_received_total", path=path)


def wait_for_the_switch(*edges):
    """Records must be flowing."""
    for edge in edges:
        goal = received(edge, "switch") + 20
        eventually(lambda edge=edge, goal=goal: received(edge, "switch") >= goal)


@on_both
def test_a_healthy_fabric_delivers_by_the_switch(tmp_path, ebpf):
    with Fabric(tmp_path, ebpf=ebpf, edges=2, config=KEY) as fabric, Feed(fabric.origin) as feed:
        readers = [feed.read_kind(edge, n) for n in range(3) for edge in fabric.edges]
        eventually(lambda: fabric.placed() == (6, 0))
        with feed.flowing():
            wait_for_the_switch(*fabric.edges)
        feed.check()
        before = [received(edge, "switch") for edge in fabric.edges]
        feed.send(3000)
        for edge, earlier in zip(fabric.edges, before, strict=True):
            assert received(edge, "switch") - earlier >= 0.99 * 900
            sent = fabric.origin.metric("wiresift_fabric_sent_bytes_total")
            assert edge.metric("wiresift_fabric_received_bytes_total") < 0.4 * sent

        bootstrap = fabric.edges[0].bootstrap
        told = wiresift("view", "explain", readers[0].view, "--bootstrap-server", bootstrap).stdout
        assert "switch: it fits as it is; it costs 4 entries" in " ".join(told.split())
        assert "too many)" in told


@on_both
def test_loss_and_a_killed_switch_cost_nothing(tmp_path, ebpf):
    cables = LossyCables()
    with Fabric(tmp_path, ebpf=ebpf, edges=2, cable=cables) as fabric, Feed(fabric.origin) as feed:
        for kind, edge in enumerate(fabric.edges):
            feed.read_kind(edge, kind)
        feed.read(fabric.edges[0], "n >= 0", lambda fields: True)
        with feed.flowing():
            wait_for_the_switch(*fabric.edges)
            cables.loss = 0.1
            feed.go_on_for(1500)
            fabric.switch.kill()
            feed.go_on_for(1500)
            fabric.switch.start()
            wait_for_the_switch(*fabric.edges)
        feed.check()
        assert cables.lost > 100
        assert all(received(edge, "repair") for edge in fabric.edges)
        assert fabric.placed() == (3, 0)


@on_both
def test_gateways_may_be_killed_or_paused(tmp_path, ebpf):
    with Fabric(tmp_path, ebpf=ebpf) as fabric, Feed(fabric.origin) as feed:
        (edge,) = fabric.edges
        feed.read_kind(edge, 1)
        with feed.flowing():
            for gateway in fabric.origin, edge:
                wait_for_the_switch(edge)
                gateway.kill()
                gateway.start()
            for paused in edge, fabric.switch:
                wait_for_the_switch(edge)
                paused.process.send_signal(signal.SIGSTOP)
                try:
                    feed.go_on_for(1500)
                finally:
                    paused.process.send_signal(signal.SIGCONT)
            wait_for_the_switch(edge)
        feed.check()


@on_both
def test_a_subscription_moves_to_a_host_and_back(tmp_path, ebpf):
    options = {"switch": "table_size = 3", "config": "[fabric]\nidle_seconds = 3\n"}
    with Fabric(tmp_path, ebpf=ebpf, **options) as fabric, Feed(fabric.origin) as feed:
        (edge,) = fabric.edges
        with feed.flowing():
            first = feed.read_kind(edge, 1)
            eventually(lambda: fabric.placed() == (1, 0))
            feed.read_kind(edge, 7)
            eventually(lambda: fabric.placed() == (1, 1))
            feed.go_on_for(500)
            for name in ("wiresift_switch_table_entries", "wiresift_switch_table_capacity"):
                assert max(fabric.origin.metric(name, table=table) for table in STAGES) == 3
            first.close()
            eventually(lambda: fabric.placed() == (1, 0))
            wait_for_the_switch(edge)
        feed.check()
        assert received(edge, "host")


def test_an_edge_with_another_key_uses_the_host(tmp_path):
    with Fabric(tmp_path, config=KEY) as fabric:
        fabric.origin.config = KEY.replace("a secret", "another one")
        fabric.origin.restart()
        with Feed(fabric.origin) as feed:
            feed.read_kind(edge := fabric.edges[0], 1)
            rejected = "wiresift_fabric_rejected_datagrams_total"
            eventually(lambda: edge.metric(rejected, reason="unauthenticated"))
            feed.send(200)
            assert received(edge, "switch") == 0


def test_a_feed_that_goes_quiet_shows_on_the_controller(tmp_path):
    with (
        Fabric(tmp_path, switch="alarm_interval_seconds = 0.1") as fabric,
        Feed(fabric.origin) as feed,
    ):
        feed.read_kind(fabric.edges[0], 1)

        def is_low():
            return fabric.origin.metric("wiresift_switch_port_alarm", port="1", level="low")

        with feed.flowing():
            wait_for_the_switch(*fabric.edges)
            feed.go_on_for(2000)
            eventually(lambda: not is_low())
        eventually(is_low)

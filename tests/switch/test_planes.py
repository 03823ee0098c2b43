"""What both of our data planes do, as real processes on interfaces."""

import asyncio
import json
import subprocess
import threading
import time
from contextlib import asynccontextmanager

import grpc
import pytest
from finsy.proto import p4r, p4r_grpc

from tests.compiler import applications
from tests.compiler.applications import ipv4
from tests.harness.gateway import WIRESIFT, eventually, wiresift
from tests.harness.rack import OUR_KINDS, Rack, needs_root
from tests.offload import rig
from tests.offload.test_p4runtime import until
from tests.switch.programs import NAMES, stored
from wiresift.offload.control.link import Connector
from wiresift.offload.control.ports import SwitchError
from wiresift.offload.program import Program, replica, shipped_program
from wiresift.offload.tables import GROUPS, INLETS, ROUTES, Key, Update
from wiresift.offload.volume import Level

pytestmark = pytest.mark.isolated
on_both = pytest.mark.parametrize("kind", OUR_KINDS)
FABRIC = shipped_program()
CPU = 255


def routes(**ports):
    """Plain IP through the fabric's program, to 10.0.0.N."""
    entries = {Key(INLETS, (port,)): (1, 0) for port in (0, 1, CPU)}
    entries |= {Key(ROUTES, (0x0A000000 + int(n[1:]),)): (port,) for n, port in ports.items()}
    return rig.inserts(entries)


@on_both
def test_one_switch_runs_one_program_after_another(tmp_path, kind):
    with Rack(kind) as rack:
        assert rack.exchange([ipv4()], 0) == {}
        for name in NAMES:
            rack.wiresift("load", *stored(name, tmp_path))
            rack.check(applications.CASES[name]())


@on_both
async def test_a_pipeline_is_replaced_under_traffic_without_a_gap(kind):
    """Each of the three sends to a port of its own."""
    with Rack(kind) as rack:
        sent, stop = [], threading.Event()

        def send():
            while not stop.wait(0.005):
                sent.append(frame := ipv4(len(sent).to_bytes(4), dst="10.0.0.1"))
                rack.cables[0].send(frame)

        sender = threading.Thread(target=send)
        try:
            for port in 1, 2, 3:
                program = Program(FABRIC.p4info, FABRIC.device_config + b" " * port)
                async with Connector(rack.settings, program)(staged=True) as session:
                    assert await session.write(routes(n1=port)) == []
                if port == 1:
                    sender.start()
                goal = len(sent) + 10
                await until(lambda goal=goal: len(sent) > goal)
        finally:
            stop.set()
            sender.join()
        got = rack.exchange([], len(sent))
        assert got[1] + got[2] + got[3] == sent


@asynccontextmanager
async def primary_stream(rack):
    async with grpc.aio.insecure_channel(rack.address, [("grpc.enable_http_proxy", 0)]) as channel:
        stream = p4r_grpc.P4RuntimeStub(channel).StreamChannel()
        bid = p4r.MasterArbitrationUpdate(device_id=1, election_id=p4r.Uint128(high=99))
        await stream.write(p4r.StreamMessageRequest(arbitration=bid))
        assert (await stream.read()).arbitration.status.code == 0
        yield stream


@on_both
async def test_packet_in_and_packet_out(kind):
    with Rack(kind, settings=f"cpu_port = {CPU}") as rack:
        async with Connector(rack.settings, FABRIC)() as session:
            await session.write(routes(n1=CPU, n2=2))
        inward, outward = ipv4(b"in", dst="10.0.0.1"), ipv4(b"out", dst="10.0.0.2")

        def is_dropped():
            """Once the switch has noticed that its client is gone."""
            rack.cables[0].send(inward)
            return rack.switch.metric("wiresift_packets_in_dropped_total")

        eventually(is_dropped)
        async with primary_stream(rack) as stream:
            rack.cables[0].send(inward)
            assert (await stream.read()).packet.payload == inward
            for frame in b"", outward, inward:
                await stream.write(p4r.StreamMessageRequest(packet=p4r.PacketOut(payload=frame)))
            assert (await stream.read()).packet.payload == inward
        assert rack.exchange([], 1) == {2: [outward]}


@on_both
async def test_counters_and_histograms_reach_prometheus(kind):
    with Rack(kind) as rack:
        frames = [ipv4(bytes(size - 42), dst="10.0.0.1") for size in (64, 65, 128, 1500)]
        rack.cables[0].send(frames[0])
        eventually(lambda: rack.switch.metric("wiresift_port_packets_total") == 1)
        async with Connector(rack.settings, FABRIC)() as session:
            await session.write(routes(n1=3))
        await asyncio.sleep(0.02)
        assert rack.exchange([*frames, ipv4(bytes(22))], 4) == {3: frames}

        def metric(name, **labels):
            return rack.switch.metric(f"wiresift_{name}", **labels)

        assert metric("port_packets_total", port="0", direction="in") == 6
        assert metric("port_bytes_total", port="3", direction="out") == 1757
        assert metric("port_failures_total") == 0
        lookups = [metric("table_lookups_total", table=ROUTES, result=r) for r in ("hit", "miss")]
        assert lookups == [4, 1]
        sizes = [
            metric("port_packet_size_bytes_bucket", le=f"{n}.0") for n in (64, 128, 1024, 2048)
        ]
        assert sizes == [3, 5, 5, 6]
        assert metric("port_interarrival_seconds_count") == 4
        rack.exchange(frames[:1], 1)
        assert metric("port_interarrival_seconds_sum") > 0


@on_both
async def test_a_feed_that_goes_quiet_raises_the_alarm(kind):
    with Rack(kind, settings="alarm_interval_seconds = 0.05") as rack:
        connect = Connector(rack.settings, FABRIC)

        async def feed_until(condition):
            async with asyncio.timeout(60):
                while not (0 in connect.volumes and condition(connect.volumes[0])):
                    rack.cables[0].send(ipv4(bytes(900)))
                    await asyncio.sleep(0.005)

        async with connect():
            end = time.monotonic() + 1.5
            await feed_until(lambda volume: time.monotonic() > end)
            await until(lambda: connect.volumes[0].level is Level.LOW)
            assert connect.volumes[1].level is Level.NORMAL
            await feed_until(lambda volume: volume.level is Level.NORMAL)


@on_both
async def test_a_full_map_is_a_refusal_and_entries_outlast_any_number_of_changes(kind):
    """The kernel's arena changes halves on the way."""
    with Rack(kind, settings="table_size = 8\nmulticast_groups = 200") as rack:
        async with Connector(rack.settings, FABRIC)() as session:
            await session.write(routes(n1=1))
            wide = tuple(replica(port, n) for port in range(8, 264) for n in range(1, 5))
            groups = [Update("insert", Key(GROUPS, (n,)), wide) for n in range(1, 71)]
            refusals = await session.write(groups)
            assert [each.full for each in refusals] == [True] * 6 * (kind == "ebpf")
            for _ in range(4):
                assert await session.write([u._replace(kind="modify") for u in groups[:64]]) == []
            rack.check([applications.to(ipv4(dst="10.0.0.1"), 1)])


@on_both
async def test_what_it_cannot_run_is_refused_and_the_pipeline_stays(kind):
    def changed(edit):
        edit(program := json.loads(FABRIC.device_config))
        return json.dumps(program).encode()

    def routes_of(program):
        return next(each for each in program["pipelines"][0]["tables"] if each["name"] == ROUTES)

    with Rack(kind) as rack:
        async with Connector(rack.settings, FABRIC)() as session:
            await session.write(routes(n1=1))
        for config, cause in [
            (b"\x7fELF", "not JSON from p4c-bm2-ss"),
            (b"[]", "not JSON from p4c-bm2-ss"),
            (changed(lambda p: p.update(meter_arrays=[{}])), "meter arrays are not supported"),
            (changed(lambda p: routes_of(p)["key"][0].update(match_type="lpm")), "exact fields"),
            (FABRIC.device_config.replace(b'"routes"', b'"x"'), "differ on 'routes'"),
            (changed(lambda p: p["register_arrays"][0].update(size=2**40)), "registers take more"),
        ]:
            with pytest.raises(SwitchError, match=f"INVALID_ARGUMENT.*{cause}"):
                await Connector(rack.settings, Program(FABRIC.p4info, config))().__aenter__()
        rack.check([applications.to(ipv4(dst="10.0.0.1"), 1)])


@needs_root
@pytest.mark.parametrize("end", ["terminate", "kill"])
async def test_nothing_stays_attached(end):
    with Rack("ebpf") as rack:
        async with Connector(rack.settings, FABRIC)() as session:
            await session.write(routes(n1=1))
        rack.check([applications.to(frame := ipv4(dst="10.0.0.1"), 1)])
        getattr(rack.process, end)()
        rack.process.wait()
        assert rack.exchange([frame], 0) == {}


@needs_root
def test_it_says_what_it_lacks():
    with Rack("ebpf") as rack:
        command = [*WIRESIFT, "switch", "--topology", str(rack.topology), "--name", "s1"]
        for before, cause in [
            (["setpriv", "--bounding-set=-bpf,-perfmon"], "lacks CAP_PERFMON, CAP_BPF"),
            (["unshare", "--net"], "there is no interface 'ebpf-0'; there are lo"),
        ]:
            done = subprocess.run([*before, *command], capture_output=True, text=True)
            assert done.returncode == 1
            assert cause in done.stderr
        rack.topology.write_text(rack.topology.read_text().replace("interfaces.0", "interfaces.9"))
        assert "port 0 of s1 has no interface" in wiresift(*command[len(WIRESIFT) :]).stderr

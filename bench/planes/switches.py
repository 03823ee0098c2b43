"""Each kind of switch on veth pairs, and what a packet costs it."""

import asyncio
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from bench.frame import CpuMeter, check
from bench.planes.traffic import IN_PORT, OUT_PORTS, Traffic
from tests.harness.namespace import cable, run
from tests.harness.rack import Rack
from tests.offload.rig import inserts
from wiresift.native.switch import Switch
from wiresift.offload.compiler.load import load
from wiresift.offload.fabric.sockets import open_socket
from wiresift.offload.pipeline.description import LENGTH, OUT_PORT, Description, Op
from wiresift.offload.pipeline.lowering import lower
from wiresift.offload.switch.device import Device
from wiresift.offload.switch.ebpf.libbpf import call
from wiresift.offload.switch.ebpf.plane import KernelPlane
from wiresift.offload.switch.ebpf.source import compile_source
from wiresift.offload.switch.interfaces import index_of, open_interface
from wiresift.offload.switch.plane import SENT, Loaded, Plane
from wiresift.offload.switch.user_plane import UserPipeline, UserPlane
from wiresift.offload.topology import Address

PORTS = (IN_PORT, *OUT_PORTS)
_GROUPS = 4096
_BARE_PROGRAM = """
char licence[] __attribute__((section("license"), used)) = "Apache-2.0";
__attribute__((section("tc"), used)) int forward(void *skb) {
    return ((long (*)(unsigned, unsigned long long)) 23)(INDEX, 0);
}
"""


def bare(port: int) -> UserPipeline:
    """It reads nothing, and sends every packet to one port."""
    ingress, egress = [Op("move", (OUT_PORT,), (16,))], [Op("open", (), (OUT_PORT, LENGTH))]
    return UserPipeline(Description(ingress, egress, constants={16: port}, words=17))


def activate(plane: Plane, traffic: Traffic, described: Description | None = None) -> Device:
    described = described or lower(traffic.program.device_config)
    device = Device(described, plane.load(described, _GROUPS), _GROUPS)
    check(not any(device.write(inserts(traffic.contents))), "entries were refused")
    plane.activate(device.loaded)
    return device


class Wired(NamedTuple):
    sender: Switch
    arrived: Callable[[], list[int]]
    """The packets that have left by each output port."""
    pids: tuple[int, ...] = ()
    """Beside this process."""

    def send(self, frames: list[bytes], burst: int, pause_s: float) -> float:
        """The CPU time of sender and switch together: eBPF runs within the sender's calls."""
        bursts = [frames[at : at + burst] for at in range(0, len(frames), burst)]
        meter, began = CpuMeter(others=self.pids), time.process_time()
        for each in bursts:
            self.sender.process(1, each)
            time.sleep(pause_s)
        time.sleep(0.01)
        return time.process_time() - began + meter.read()["others"]


@contextmanager
def _far_ends(name: str) -> Iterator[Wired]:
    def arrived() -> list[int]:
        rows = (line.split(":") for line in Path("/proc/net/dev").read_text().splitlines()[2:])
        packets = {name.strip(): int(counts.split()[1]) for name, counts in rows}
        return [packets[f"{name}-to-{port}"] for port in OUT_PORTS]

    with open_interface(f"{name}-to-{IN_PORT}", reading=False) as raw:
        raw.bind((f"{name}-to-{IN_PORT}", 0))
        (sender := Switch([(0, raw.fileno())])).activate(bare(0).native)
        yield Wired(sender, arrived)


@contextmanager
def unplugged(name: str) -> Iterator[Wired]:
    with ExitStack() as stack:
        for port in PORTS:
            cable(f"{name}-to-{port}", f"{name}-{port}")
            stack.callback(run, f"ip link delete {name}-{port}")
        yield stack.enter_context(_far_ends(name))


@contextmanager
def _forwarding(switch: Switch, traffic: Traffic | None) -> Iterator[Loaded]:
    """Without `traffic` it is a bare forwarder."""
    plane, stopping = UserPlane(switch), threading.Event()
    plane.activate(loaded := activate(plane, traffic).loaded if traffic else bare(OUT_PORTS[0]))

    def forward() -> None:
        while not stopping.is_set():
            switch.forward(1000)

    (thread := threading.Thread(target=forward)).start()
    try:
        yield loaded
    finally:
        stopping.set()
        thread.join()


@contextmanager
def user(name: str, traffic: Traffic | None, batch: int = 64) -> Iterator[Wired]:
    with unplugged(name) as wired, ExitStack() as stack:
        opened = [stack.enter_context(open_interface(f"{name}-{n}", reading=True)) for n in PORTS]
        links = [(port, each.fileno()) for port, each in zip(PORTS, opened, strict=True)]
        stack.enter_context(_forwarding(Switch(links, batch=batch), traffic))
        yield wired


@contextmanager
def over_udp(traffic: Traffic | None, envelope: bytes, *, plugged: bool = True) -> Iterator[Wired]:
    """Nobody reads the last sockets, so what has arrived is what the kernel took for them."""
    with ExitStack() as stack:
        opened = [stack.enter_context(open_socket(Address("127.0.0.1", 0))) for _ in range(4)]
        own, origin, *_ = opened
        peers = [
            (n, each.getsockname(), envelope) for n, each in zip(PORTS, opened[1:], strict=True)
        ]
        sender = Switch([], origin.fileno(), [(0, own.getsockname(), envelope)])
        sender.activate(bare(0).native)
        loaded = bare(0)
        if plugged:
            loaded = stack.enter_context(_forwarding(Switch([], own.fileno(), peers), traffic))
        yield Wired(sender, lambda: [loaded.port_counts(port)[SENT] for port in OUT_PORTS])


class _BareProgram(NamedTuple):
    program: int


@contextmanager
def kernel(name: str, traffic: Traffic | None) -> Iterator[Wired]:
    """Without `traffic` it is a bare forwarder: a tc program of one call."""
    with unplugged(name) as wired, ExitStack() as stack:
        indexes = {port: index_of(f"{name}-{port}") for port in PORTS}
        stack.callback((plane := KernelPlane(indexes, None)).close)
        if traffic:
            stack.callback(activate(plane, traffic).loaded.close)
        else:
            code = compile_source(_BARE_PROGRAM.replace("INDEX", str(indexes[OUT_PORTS[0]])))
            loaded = call("bpf_object__open_mem", code, len(code), None)
            stack.callback(call, "bpf_object__close", loaded)
            call("bpf_object__load", loaded)
            program = call("bpf_object__find_program_by_name", loaded, b"forward")
            plane.activate(_BareProgram(call("bpf_program__fd", program)))
        yield wired


@contextmanager
def bmv2(traffic: Traffic) -> Iterator[Wired]:
    with Rack("bmv2", PORTS) as rack:
        for raw in rack.cables.values():
            raw.close()
        info, config = traffic.program.p4info, traffic.program.device_config
        asyncio.run(load(rack.settings, info, config, traffic.contents, staged=False))
        with _far_ends("bmv2") as wired:
            yield wired._replace(pids=(rack.process.pid,))

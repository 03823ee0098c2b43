"""Each kind of switch on veth pairs, and what a packet costs it."""

import asyncio
import threading
import time
from collections.abc import Iterator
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
from wiresift.offload.pipeline.description import LENGTH, OUT_PORT, Description, Op
from wiresift.offload.pipeline.lowering import lower
from wiresift.offload.switch.device import Device
from wiresift.offload.switch.ebpf.libbpf import call
from wiresift.offload.switch.ebpf.plane import KernelPlane
from wiresift.offload.switch.ebpf.source import compile_source
from wiresift.offload.switch.interfaces import index_of, open_interface
from wiresift.offload.switch.plane import Plane
from wiresift.offload.switch.user_plane import UserPipeline, UserPlane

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
    name: str
    pids: tuple[int, ...] = ()
    """Beside this process."""
    burst: int = 128
    pause_s: float = 0.001

    def _arrived(self) -> list[int]:
        rows = (line.split(":") for line in Path("/proc/net/dev").read_text().splitlines()[2:])
        packets = {name.strip(): int(counts.split()[1]) for name, counts in rows}
        return [packets.get(f"{self.name}-to-{port}", 0) for port in OUT_PORTS]

    def send(self, frames: list[bytes]) -> tuple[float, list[int]]:
        """The CPU time of the sender and the switch, and the packets out of each port.

        The kernel runs eBPF within the sender's system call, so only the sum can be measured.
        """
        bursts = [frames[at : at + self.burst] for at in range(0, len(frames), self.burst)]
        with open_interface(f"{self.name}-to-{IN_PORT}", reading=False) as raw:
            raw.bind((f"{self.name}-to-{IN_PORT}", 0))
            (sender := Switch([(0, raw.fileno())])).activate(bare(0).native)
            before, meter, began = self._arrived(), CpuMeter(others=self.pids), time.process_time()
            for burst in bursts:
                sender.process(1, burst)
                time.sleep(self.pause_s)
            time.sleep(0.2)
            spent = time.process_time() - began + meter.read()["others"]
        return spent, [b - a for a, b in zip(before, self._arrived(), strict=True)]


@contextmanager
def unplugged(name: str) -> Iterator[Wired]:
    with ExitStack() as stack:
        for port in PORTS:
            cable(f"{name}-to-{port}", f"{name}-{port}")
            stack.callback(run, f"ip link delete {name}-{port}")
        yield Wired(name)


@contextmanager
def user(name: str, traffic: Traffic | None, batch: int = 64) -> Iterator[Wired]:
    """Without `traffic` it is a bare forwarder."""
    with unplugged(name) as wired, ExitStack() as stack:
        opened = [stack.enter_context(open_interface(f"{name}-{n}", reading=True)) for n in PORTS]
        links = [(port, each.fileno()) for port, each in zip(PORTS, opened, strict=True)]
        plane, stopping = UserPlane(Switch(links, batch=batch)), threading.Event()
        activate(plane, traffic) if traffic else plane.activate(bare(OUT_PORTS[0]))

        def forward() -> None:
            while not stopping.is_set():
                plane.switch.forward(1000)

        (thread := threading.Thread(target=forward)).start()
        stack.callback(thread.join)
        stack.callback(stopping.set)
        yield wired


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
        yield Wired("bmv2", (rack.process.pid,), burst=16, pause_s=0.004)

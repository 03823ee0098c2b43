"""A switch of any kind on veth pairs, for isolated tests."""

import select
import shutil
import subprocess
import tempfile
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.harness.fabric import SwitchProcess, loopback
from tests.harness.gateway import eventually, wiresift
from tests.harness.namespace import cable, listens, raw_socket, receive_frame, run
from wiresift.offload.switch.ebpf.plane import missing_privileges
from wiresift.offload.topology import load_topology

needs_bmv2 = pytest.mark.skipif(
    shutil.which("simple_switch_grpc") is None, reason="BMv2's simple_switch_grpc is not on PATH"
)
needs_root = pytest.mark.skipif(bool(missing_privileges()), reason="eBPF needs root")
OUR_KINDS = ["user", pytest.param("ebpf", marks=needs_root)]
KINDS = [*OUR_KINDS, pytest.param("bmv2", marks=needs_bmv2)]


class Rack(ExitStack):
    """`settings` are more of the switch's table in the topology."""

    def __init__(self, kind, ports=range(5), settings=""):
        super().__init__()
        folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
        self.address, self.cables = loopback(), {}
        for port in ports:
            cable(f"{kind}-to-{port}", f"{kind}-{port}")
            self.callback(run, f"ip link delete {kind}-{port}")
            self.cables[port] = self.enter_context(raw_socket(f"{kind}-to-{port}"))
            settings += f'\ninterfaces.{port} = "{kind}-{port}"'
        self.topology = folder / "topology.toml"
        self.topology.write_text(
            f'[hosts.any]\nattach = "s1:{ports[0]}"\naddress = "10.0.0.1:1"\n[switches.s1]\n'
            f'p4runtime = "{self.address}"\ndata = "10.0.0.2:1"\n'
            f'data_plane = "{kind.replace("bmv2", "user")}"\n{settings}'
        )
        self.settings = load_topology(self.topology).switch("s1")
        if kind == "bmv2":
            command = ["simple_switch_grpc", "--no-p4", "--device-id", 1]
            command += (f"--interface={port}@{kind}-{port}" for port in ports)
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            self.process = self.start(*command, "--", "--grpc-server-addr", self.address, **quiet)
            eventually(lambda: listens(self.address))
        else:
            self.switch = self.enter_context(SwitchProcess(self.topology))
            self.process = self.switch.process

    def start(self, *command, **options):
        process = self.enter_context(subprocess.Popen(list(map(str, command)), **options))
        self.callback(process.kill)
        return process

    def wiresift(self, *args):
        result = wiresift(*args, "--p4runtime", self.address)
        assert result.returncode == 0, result.stderr

    def exchange(self, frames, copies, port=0):
        """What leaves each port: at least so many frames, and whatever soon follows them."""
        for frame in frames:
            self.cables[port].send(frame)
        found, ports = defaultdict(list), {raw: each for each, raw in self.cables.items()}
        while ready := select.select(ports, [], [], 10 if copies > 0 else 0.02)[0]:
            for raw in ready:
                found[ports[raw]].append(receive_frame(raw))
                copies -= 1
        return dict(found)

    def check(self, cases):
        for number, (frame, wanted) in enumerate(cases):
            got = self.exchange([frame], sum(map(len, wanted.values())))
            assert got == wanted, (number, frame, got, wanted)

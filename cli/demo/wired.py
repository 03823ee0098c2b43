"""The demo on BMv2 or eBPF, with each host in a network namespace and a veth pair to the switch.

The demo itself moves into a new namespace, which is the origin's. No namespace has a name, so
they and their interfaces vanish with the processes, and the machine's network is never touched.
"""

import ctypes
import json
import os
import shutil
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path

from wiresift.cli.demo.errors import DemoError
from wiresift.cli.demo.processes import WIRESIFT, Processes
from wiresift.cli.demo.site import EDGES, ORIGIN, TABLE_SIZE, Host
from wiresift.offload.control.link import Connector
from wiresift.offload.control.ports import SwitchError
from wiresift.offload.program import shipped_program
from wiresift.offload.tables import MATCHING
from wiresift.offload.topology import load_topology

_NEEDED = {
    "ip": "iproute2",
    "ethtool": "ethtool",
    "unshare": "util-linux",
    "nsenter": "util-linux",
}
_CLONE_NEWNET = 0x40000000
_SWITCH = "switch"
_IPS = {name: f"10.77.0.{port}" for port, name in enumerate((ORIGIN, *EDGES), 1)}
_MANAGEMENT = {ORIGIN: "10.78.0.1", _SWITCH: "10.78.0.2"}
_P4RUNTIME = f"{_MANAGEMENT[_SWITCH]}:9559"
_ADDRESSES = f'p4runtime = "{_P4RUNTIME}"\ndata = "10.77.0.254:7000"\n'
_PORTS = range(1, len(_IPS) + 1)


class _WiredSite:
    """Make it before any thread starts: only the calling thread changes its namespace."""

    hosts: Mapping[str, Host] = {
        name: Host(f"{ip}:9092", f"{ip}:9404", f"{ip}:7001") for name, ip in _IPS.items()
    }

    def __init__(self, needed: Mapping[str, str]) -> None:
        for program, package in needed.items():
            if shutil.which(program) is None:
                raise DemoError(f"this switch needs {program} on PATH: install {package}")
        if ctypes.CDLL(None, use_errno=True).unshare(_CLONE_NEWNET):
            raise DemoError(
                f"cannot make a network namespace ({os.strerror(ctypes.get_errno())}):"
                " run the demo as root. For BMv2, `unshare --map-root-user` will do"
            )
        self._pids = {ORIGIN: os.getpid()}
        self.advice = f"Put `{' '.join(self.inside(ORIGIN))}` before a command to reach them."

    def inside(self, host: str) -> Sequence[str]:
        return ("nsenter", f"--net=/proc/{self._pids[host]}/ns/net")

    async def _build(self, processes: Processes) -> None:
        for name in (_SWITCH, *EDGES):
            await self._add_namespace(processes, name)
        self._wire()

    async def _add_namespace(self, processes: Processes, name: str) -> None:
        holder = f"{name}-namespace"
        command = ["unshare", "--net", "sh", "-c", "echo Ready: && exec cat"]
        self._pids[name] = processes.start(holder, command)
        await processes.wait_ready(holder)

    def _wire(self) -> None:
        for port, (name, ip) in enumerate(_IPS.items(), 1):
            self._run(name, "ip link set lo up")
            self._cable(name, "fabric", f"port{port}")
            self._run(name, f"ip address add {ip}/24 dev fabric")
        self._cable(ORIGIN, "management", "management")
        for name, ip in _MANAGEMENT.items():
            self._run(name, f"ip address add {ip}/24 dev management")

    def _cable(self, host: str, near: str, far: str) -> None:
        self._run(host, f"ip link add {near} type veth peer name {far} netns {self._pids[_SWITCH]}")
        for name, interface in (host, near), (_SWITCH, far):
            # The switch forwards frames as they are, so they must be whole, with checksums.
            self._run(name, f"ethtool --offload {interface} tx off tso off gso off gro off")
            self._run(name, f"ip link set {interface} up")

    def _run(self, host: str, command: str) -> None:
        done = subprocess.run([*self.inside(host), *command.split()], capture_output=True)
        if done.returncode:
            raise DemoError(f"`{command}` failed on {host}: {done.stderr.decode(errors='replace')}")


class EbpfSite(_WiredSite):
    description = f"the eBPF switch, with {TABLE_SIZE} entries in each table"
    records_per_second = 10_000
    switch_settings = (
        f'{_ADDRESSES}data_plane = "ebpf"\ntable_size = {TABLE_SIZE}\nburst_packets = 256\n'
        + "".join(f'interfaces.{port} = "port{port}"\n' for port in _PORTS)
    )

    def __init__(self) -> None:
        super().__init__(_NEEDED)

    async def start_switch(self, processes: Processes, topology: Path) -> None:
        await self._build(processes)
        command = [*WIRESIFT, "switch", "--topology", topology, "--name", "s1"]
        processes.start(_SWITCH, [*self.inside(_SWITCH), *command])
        await processes.wait_ready(_SWITCH)


class Bmv2Site(_WiredSite):
    description = f"BMv2, whose tables hold {TABLE_SIZE} entries though its P4Info promises more"
    records_per_second = 1000
    switch_settings = f"{_ADDRESSES}packets_per_second = 2500\nburst_packets = 8\n"

    def __init__(self) -> None:
        bmv2 = "BMv2 (p4lang/behavioral-model), built with PI"
        super().__init__({"simple_switch_grpc": bmv2} | _NEEDED)

    async def start_switch(self, processes: Processes, topology: Path) -> None:
        await self._build(processes)
        ports = [f"--interface={port}@port{port}" for port in _PORTS]
        command = ["simple_switch_grpc", "--no-p4", "--device-id", 1, *ports]
        processes.start(
            _SWITCH, [*self.inside(_SWITCH), *command, "--", "--grpc-server-addr", _P4RUNTIME]
        )
        connect = Connector(load_topology(topology).switch("s1"), shipped_program())

        async def shrink_tables() -> bool:
            try:
                async with connect() as session:
                    await session.push_pipeline(_with_small_tables())
            except SwitchError:
                return False
            return True

        await processes.wait_for("BMv2 to take the program", shrink_tables)


def _with_small_tables() -> bytes:
    """The controller takes this for its own program, and learns the sizes from refusals."""
    program = json.loads(shipped_program().device_config)
    for pipeline in program["pipelines"]:
        for table in pipeline["tables"]:
            if table["name"] in MATCHING:
                table["max_size"] = TABLE_SIZE
    return json.dumps(program).encode()

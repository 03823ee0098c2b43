"""Runs a network of any shape as real processes: a gateway for each host, and each switch."""

import subprocess
from contextlib import ExitStack

from tests.harness.fabric import SwitchProcess, loopback
from tests.harness.gateway import Gateway, eventually
from tests.harness.namespace import cable, listens, run
from tests.harness.shapes import toml


class Bmv2Process:
    def __init__(self, settings):
        self._settings = settings

    def launch(self):
        command = ["simple_switch_grpc", "--no-p4", "--device-id", "1"]
        command += (f"--interface={n}@{name}" for n, name in self._settings["interfaces"].items())
        command += ("--", "--grpc-server-addr", self._settings["p4runtime"])
        self.process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        return self

    def wait_ready(self):
        eventually(lambda: listens(self._settings["p4runtime"]))

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __exit__(self, *_):
        self.kill()


class Plant(ExitStack):
    """`h0` is the origin. With `kafka`, a bootstrap address, all of `origins` publish from that.

    With a `kind` other than "udp", in an isolated test, every link is a veth pair.
    """

    def __init__(
        self, folder, shape, kind="udp", switch=(), kafka=None, origins=("h0",), **routing
    ):
        super().__init__()
        self._folder, self._shape, self._kind = folder, shape, kind
        self._kafka, self._origin_names = kafka, origins
        self.file = folder / "topology.toml"
        self.table = shape.table(
            lambda _, n: {"p4runtime": loopback(), "data": loopback()} | dict(switch),
            lambda _, n: {"address": loopback()},
            **routing,
        )
        if kind != "udp":
            self._wire()
        self.file.write_text(toml(self.table))

    @staticmethod
    def interface(port):
        return f"{port.switch}-{port.number}"

    def _wire(self):
        """The hosts share this namespace. Only the origin sends, so one route is enough."""
        switches, hosts = self.table["switches"], self.table["hosts"]
        for n, settings in enumerate(switches.values()):
            settings |= {"data": f"10.77.0.{200 + n}:7000", "interfaces": {}, "burst_packets": 256}
            settings |= {"data_plane": "ebpf"} if self._kind == "ebpf" else {}
            if self._kind == "bmv2":
                settings |= {"packets_per_second": 2500, "burst_packets": 8}
        for n, (name, port) in enumerate(self._shape.hosts.items(), 1):
            cable(name, self.interface(port))
            run(f"ip address add 10.77.0.{n}/{24 if n == 1 else 32} dev {name}")
            hosts[name]["address"] = f"10.77.0.{n}:7001"
        for ends in self._shape.links:
            cable(*map(self.interface, ends))
        for port in (
            *self._shape.hosts.values(),
            *(end for ends in self._shape.links for end in ends),
        ):
            switches[port.switch]["interfaces"][port.number] = self.interface(port)

    def __enter__(self):
        with ExitStack() as stack:
            self.switches, self.gateways = {}, {}
            for name, settings in self.table["switches"].items():
                own = (
                    Bmv2Process(settings)
                    if self._kind == "bmv2"
                    else SwitchProcess(self.file, name)
                )
                self.switches[name] = stack.push(own.launch())
            for switch in self.switches.values():
                switch.wait_ready()
            for name in sorted(self._shape.hosts, key=lambda name: name not in self._origin_names):
                args = ["--topology", self.file, "--name", name]
                if self._kafka:
                    args += ["--upstream", self._kafka] + ["--publish"] * (
                        name in self._origin_names
                    )
                elif name != "h0":
                    args += "--upstream", self.origin.bootstrap
                self.gateways[name] = stack.push(Gateway(self._folder / name, *args))
                self.gateways[name].launch()
            for gateway in self.gateways.values():
                eventually(lambda gateway=gateway: "Ready:" in gateway.output)
                gateway.wait_ready()
            self.wait_for_switches()
            self.push(stack.pop_all())
        return self

    @property
    def origin(self):
        return self.gateways["h0"]

    @property
    def edges(self):
        return {
            name: each for name, each in self.gateways.items() if name not in self._origin_names
        }

    def metric(self, name, /, **labels):
        """Of the origins, one of which is the controller."""
        return sum(self.gateways[each].metric(name, **labels) for each in self._origin_names)

    def wait_for_switches(self):
        eventually(lambda: self.metric("wiresift_switch_up") == len(self.switches))

    def restart_with(self, **routing):
        self.table["routing"] = routing
        self.file.write_text(toml(self.table))
        self.origin.restart()
        self.wait_for_switches()

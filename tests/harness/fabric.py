"""Runs an origin, a built-in switch and edges as real processes on loopback."""

import subprocess
from contextlib import ExitStack

from tests.harness.gateway import DEADLINE_SECONDS, WIRESIFT, Gateway, Monitored, eventually
from tests.harness.namespace import cable as veth
from tests.harness.namespace import run
from tests.harness.ports import free_port
from wiresift.clients import SwitchPort


def loopback():
    return f"127.0.0.1:{free_port()}"


def topology_text(p4runtime, data, hosts, switch=""):
    """`hosts` maps names to datagram addresses, in the order of their ports from 1."""
    return f'[switches.s1]\np4runtime = "{p4runtime}"\ndata = "{data}"\n{switch}\n' + "".join(
        f'[hosts.{name}]\nattach = "s1:{port}"\naddress = "{address}"\n'
        for port, (name, address) in enumerate(hosts.items(), 1)
    )


class SwitchProcess(Monitored):
    def __init__(self, topology, name="s1"):
        self.topology, self.name = topology, name
        self.log = topology.with_name(f"{name}.log")
        self.metrics_address = loopback()
        self.process = None

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        if self.process.poll() is None:
            self.process.terminate()
            assert self.process.wait(DEADLINE_SECONDS) == 0, self.log.read_text()
        assert "Traceback" not in self.log.read_text(), self.log.read_text()

    def start(self):
        return self.launch().wait_ready()

    def launch(self):
        command = [*WIRESIFT, "switch", "--topology", str(self.topology), "--name", self.name]
        command += ("--metrics", self.metrics_address)
        with self.log.open("wb") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log)
        return self

    def wait_ready(self):
        eventually(lambda: "Ready:" in self.log.read_text() or self.process.poll() is not None)
        assert self.process.poll() is None, self.log.read_text()
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()


class Fabric:
    """`switch` is more of the switch's table in the topology, and `config` of each gateway's file.

    With `cable`, each host's datagrams cross `cable(host's address, switch's address)`: a context
    manager that gives the address which the host takes for the switch's, and the reverse.
    With `kafka`, a bootstrap address, two origins publish from that cluster.
    With `ebpf`, in an isolated test, datagrams cross veth pairs, and `cable.wire` makes those.
    """

    def __init__(
        self,
        folder,
        *,
        edges=1,
        clients=0,
        switch="",
        config="",
        cable=None,
        kafka=None,
        ebpf=False,
    ):
        self.folder = folder
        self.p4runtime, self.data = loopback(), loopback()
        self._kafka, self._origins = kafka, ["origin", "origin2"] if kafka else ["origin"]
        self._edges = [f"edge{n + 1}" for n in range(edges)]
        self._clients = [f"client{n + 1}" for n in range(clients)]
        self.addresses = {name: loopback() for name in self._origins + self._edges + self._clients}
        self._switch_settings, self._config, self._cable = switch, config, cable
        self._stack = ExitStack()
        if ebpf:
            self._wire()

    def _wire(self):
        """The hosts share this namespace. Only the origin sends, so one route is enough."""
        self.data, cables, self._cable = "10.77.0.254:7000", self._cable, None
        self._switch_settings += '\ndata_plane = "ebpf"\nburst_packets = 256'
        for port, name in enumerate(self.addresses, 1):
            if cables:
                self._stack.enter_context(cables.wire(name, f"port{port}"))
            else:
                veth(name, f"port{port}")
            run(f"ip address add 10.77.0.{port}/{24 if port == 1 else 32} dev {name}")
            self.addresses[name] = f"10.77.0.{port}:7001"
            self._switch_settings += f'\ninterfaces.{port} = "port{port}"'

    def __enter__(self):
        with self._stack as stack:
            ends = {
                name: stack.enter_context(self._cable(address, self.data))
                if self._cable
                else (self.data, address)
                for name, address in self.addresses.items()
            }
            seen = {name: end[1] for name, end in ends.items()}
            self.switch = stack.enter_context(SwitchProcess(self._write("s1", self.data, seen)))

            for name in self._clients:
                self._write(name, ends[name][0], self.addresses)

            def gateway(name, *args):
                topology = self._write(name, ends[name][0], self.addresses)
                args = ("--topology", topology, "--name", name, *args)
                return stack.enter_context(Gateway(self.folder / name, *args, config=self._config))

            publish = ("--upstream", self._kafka, "--publish") if self._kafka else ()
            self.origins = [gateway(name, *publish).wait_ready() for name in self._origins]
            upstream = ("--upstream", self._kafka or self.origin.bootstrap)
            self.edges = [gateway(name, *upstream).wait_ready() for name in self._edges]
            eventually(lambda: self.origin.metric("wiresift_switch_up"))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *failure):
        self._stack.__exit__(*failure)

    @property
    def origin(self):
        """The one that runs the controller."""
        if not self._kafka:
            return self.origins[0]

        def elected():
            running = (each for each in self.origins if each.running)
            return next(
                (each for each in running if each.metric("wiresift_fabric_controller")), None
            )

        return eventually(elected)

    def port(self, client, key=None):
        return SwitchPort(self.folder / f"{client}.toml", client, key)

    def _write(self, name, data, hosts):
        file = self.folder / f"{name}.toml"
        file.write_text(topology_text(self.p4runtime, data, hosts, self._switch_settings))
        return file

    def placed(self):
        """How many subscriptions are on the switch, and how many on a host."""
        return tuple(
            self.origin.metric("wiresift_subscriptions", placement=where)
            for where in ("switch", "host")
        )

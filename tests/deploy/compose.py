"""Starts the compose file's services as local processes, for isolated tests.

Each gets a network namespace with its own addresses, on a bridge for each network. A path in a
container is replaced by its volume's folder. An image is the program of that name on PATH.
"""

import os
import re
import shlex
import subprocess
from contextlib import ExitStack
from pathlib import Path

import yaml

from tests.harness.gateway import DEADLINE_SECONDS, WIRESIFT, Monitored, eventually
from tests.harness.kafka import java
from tests.harness.namespace import listens, run

ROOT = Path(__file__).parents[2]
FILE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
DOCKERFILE = (ROOT / "Dockerfile").read_text()


class Service(Monitored):
    def __init__(self, stack, folder, name):
        self.name, self.spec, self._stack = name, FILE["services"][name], stack
        self.ip = self.spec["networks"]["fabric"]["ipv4_address"]
        self.metrics_address, self.log = f"{self.ip}:9404", folder / f"{name}.log"
        self._paths = {"/var/lib/wiresift": folder / name}
        for source, target, *_ in (each.split(":") for each in self.spec.get("volumes", ())):
            assert source in FILE["volumes"] or (ROOT / source).exists()
            self._paths[target] = folder / source if source in FILE["volumes"] else ROOT / source
        self._make_namespace()
        self.process = self.start(*self._command(folder), env=self._environment())

    def _make_namespace(self):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        holder = subprocess.Popen(["unshare", "--net", "sh", "-c", "echo; exec cat"], **pipes)
        self._stack.enter_context(holder).stdout.readline()
        self.inside = ["nsenter", f"--net=/proc/{holder.pid}/ns/net"]
        ip = " ".join([*self.inside, "ip"])
        run(f"{ip} link set lo up")
        for n, (network, own) in enumerate(self.spec["networks"].items()):
            near, far = own.get("interface_name", f"eth{n}"), f"v{holder.pid}-{n}"
            peer = f"peer name {near} netns {holder.pid}"
            run(f"ip link add {far} master {network} up type veth {peer}")
            run(f"{ip} address add {own['ipv4_address']}/24 dev {near}")
            run(f"{ip} link set {near} up")
        run(f"{ip} route add default via 172.30.0.1")
        for key, value in self.spec.get("sysctls", {}).items():
            self.run("tee", f"/proc/sys/{key.replace('.', '/')}", input=str(value))

    def _local(self, text):
        return re.sub(f"(?<![^=])({'|'.join(self._paths)})", lambda m: str(self._paths[m[0]]), text)

    def _environment(self):
        own = re.findall(r"(WIRESIFT_\w+)=(\S+)", DOCKERFILE) if "build" in self.spec else ()
        return os.environ | {key: self._local(value) for key, value in own}

    def _command(self, folder):
        words = [self._local(word) for word in shlex.split(self.spec.get("command", ""))]
        if "build" in self.spec:
            return [*WIRESIFT, *words]
        if self.name != "kafka":
            return ["prometheus"] * (self.name == "prometheus") + words
        file, given = folder / "server.properties", self.spec["environment"].items()
        lines = (f"{k[6:].lower().replace('_', '.')}={self._local(str(v))}\n" for k, v in given)
        file.write_text("".join(lines))
        self.run(*java("kafka.tools.StorageTool", "format", "-t", "A" * 21 + "g", "-c", file))
        return java("kafka.Kafka", file)

    def start(self, *command, **options):
        with self.log.open("ab") as log:
            options = {"stdout": log, "stderr": log} | options
            process = self._stack.enter_context(
                subprocess.Popen([*self.inside, *command], **options)
            )
        self._stack.callback(process.kill)
        return process

    def run(self, *command, **options):
        options |= {"capture_output": True, "text": True, "timeout": DEADLINE_SECONDS}
        done = subprocess.run([*self.inside, *command], **options)
        assert done.returncode == 0, done.stderr
        return done.stdout

    @property
    def bootstrap(self):
        """The first published port. Inside the service it is as on the user's machine."""
        host, published, own = self.spec["ports"][0].split(":")
        assert published == own
        return f"{host}:{published}"


class Compose(ExitStack):
    def __init__(self, folder, profile=None):
        """Only the profile's own services, and never Grafana."""
        super().__init__()
        self._folder = folder
        self._names = [
            name
            for name, spec in FILE["services"].items()
            if spec.get("profiles", [None]) == [profile] and name != "grafana"
        ]

    def __enter__(self):
        for name, network in FILE["networks"].items():
            run(f"ip link add {name} up type bridge")
            run(f"ip address add {network['ipam']['config'][0]['subnet'][:-4]}1/24 dev {name}")
        with ExitStack() as stack:
            services = {name: Service(stack, self._folder, name) for name in self._names}
            for each in (each for each in services.values() if "build" in each.spec):
                eventually(lambda e=each: listens(e.metrics_address) or e.process.poll())
                assert each.process.poll() is None, each.log.read_text()
                eventually(lambda each=each: each.http("/readyz")[0] == 200)
            self.push(stack.pop_all())
        return services

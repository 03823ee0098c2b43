"""Compiles specifications, walks their entries, and runs them on a switch with real frames."""

import select
import shutil
import subprocess
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.harness.gateway import eventually, wiresift
from tests.harness.namespace import cable, listens, raw_socket, receive_frame
from wiresift.offload.compiler.compilation import Compilation
from wiresift.offload.compiler.pipeline import read_pipeline
from wiresift.offload.tables import GROUPS

EXAMPLES = Path(__file__).parents[2] / "examples"
P4RUNTIME = "127.0.0.1:9559"
PORTS = range(5)

needs_p4c = pytest.mark.skipif(not shutil.which("p4c-bm2-ss"), reason="p4c-bm2-ss is not on PATH")


def compiled(folder, spec, rules=""):
    (file := folder / "spec.p4").write_text(spec)
    compilation = Compilation(read_pipeline(file))
    compilation.replace(rules, "rules")
    compilation.update()
    return compilation


def ports_for(compilation, packet):
    """Looks up the last part's tables in order. `packet` has a value, or None, for each field."""
    part, state, rows = compilation.parts[-1].part, 1, defaultdict(dict)
    for key, parameters in compilation.contents.items():
        rows[key.table][key.match] = parameters
    for level, (_, field, _) in enumerate(part.fields):
        stage, value = f"{part.name}_{level}_{field.name}", packet[field.name]
        key = 0 if value is None else (1 << field.bits) + value + (field.signed << field.bits - 1)
        if codes := rows[f"{stage}_code"]:
            (key,) = [code for (low, high), (code,) in codes.items() if low <= key <= high] or [0]
        hits = [rows[f"{stage}_exact"].get((state, key))]
        hits += (
            p for (s, a, b), p in rows[f"{stage}_range"].items() if s == state and a <= key <= b
        )
        hits += rows[f"{stage}_otherwise"].get((state,)), (state,)
        (state,) = next(filter(None, hits))
    port, group = rows[f"{part.name}_leaves"].get((state, 0), (511, 0))
    return set(rows[GROUPS][group,]) if group else {port} - {511}


class Rack(ExitStack):
    """A switch with five ports. Frames go in at port 0."""

    def __init__(self):
        super().__init__()
        for port in PORTS:
            cable(f"host{port}", f"port{port}")
        self.cables = {self.enter_context(raw_socket(f"host{port}")): port for port in PORTS}
        ports = [f"--interface={port}@port{port}" for port in PORTS]
        command = ["simple_switch_grpc", "--no-p4", "--device-id", 1, *ports, "--"]
        self.start(*command, "--grpc-server-addr", P4RUNTIME, stdout=subprocess.DEVNULL)
        eventually(lambda: listens(P4RUNTIME))

    def wiresift(self, *args):
        result = wiresift(*args, "--p4runtime", P4RUNTIME)
        assert result.returncode == 0, result.stderr

    def start(self, *command, **options):
        process = self.enter_context(subprocess.Popen(list(map(str, command)), **options))
        self.callback(process.kill)

    def exchange(self, frame, copies):
        """What leaves each port: at least so many frames, and whatever soon follows them."""
        next(iter(self.cables)).send(frame)
        found = defaultdict(list)
        while ready := select.select(self.cables, [], [], 10 if copies > 0 else 0.03)[0]:
            for raw in ready:
                found[self.cables[raw]].append(receive_frame(raw))
                copies -= 1
        return found

    def check(self, cases):
        for number, (frame, wanted) in enumerate(cases):
            assert self.exchange(frame, sum(map(len, wanted.values()))) == wanted, number

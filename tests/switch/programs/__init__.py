"""Examples as p4c compiles them, for machines without it. `python -m` on this writes them anew."""

import gzip
import hashlib
import json
import subprocess
from pathlib import Path

from tests.compiler.rig import compile_example

NAMES = ("together", "dns")


def run_p4c(out):
    command = ["p4c-bm2-ss", "program.p4", "-o", "bmv2.json", "--p4runtime-files", "p4c.txtpb"]
    done = subprocess.run(command, cwd=out, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return out / "bmv2.json"


def _digest(out):
    return hashlib.sha256((out / "program.p4").read_bytes()).hexdigest()


def stored(name, folder):
    """The arguments that make `wiresift load` load it."""
    out, file = compile_example(name, folder), Path(__file__).with_name(f"{name}.json.gz")
    text = gzip.decompress(file.read_bytes())
    assert json.loads(text)["program"] == _digest(out), f"run python -m {__name__}"
    (out / "bmv2.json").write_bytes(text)
    return out, "--device-config", out / "bmv2.json"


def store(name, folder):
    out = compile_example(name, folder)
    program = json.loads(run_p4c(out).read_text(), object_hook=_without_places)
    text = json.dumps(program | {"program": _digest(out)}).encode()
    Path(__file__).with_name(f"{name}.json.gz").write_bytes(gzip.compress(text, mtime=0))


def _without_places(members):
    return {key: value for key, value in members.items() if key != "source_info"}

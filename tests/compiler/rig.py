"""Compiles specifications, and walks their entries."""

import shutil
from collections import defaultdict
from pathlib import Path

import pytest

from tests.harness.gateway import wiresift
from wiresift.offload.compiler.compilation import Compilation
from wiresift.offload.compiler.pipeline import read_pipeline
from wiresift.offload.tables import GROUPS

EXAMPLES = Path(__file__).parents[2] / "examples"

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


def rules_of(name, folder):
    parts = ["market-data", "telemetry", "ip"] if name == "together" else [name]
    (file := folder / "rules").write_text(
        "".join((EXAMPLES / n / "rules").read_text() for n in parts)
    )
    return file


def compile_example(name, folder):
    spec, out = EXAMPLES / name / "spec.p4", folder / name
    assert wiresift("compile", spec, rules_of(name, folder), "--out", out).returncode == 0
    return out

"""Brings a P4Runtime switch to a compiled program and its entries, writing only what differs."""

import asyncio
import shutil
import subprocess
import tempfile
from collections import Counter, defaultdict
from pathlib import Path

from finsy.proto import p4i

from wiresift.offload import tables
from wiresift.offload.control.link import Connector
from wiresift.offload.control.ports import SwitchError
from wiresift.offload.program import Program
from wiresift.offload.tables import GROUPS, Contents, Update
from wiresift.offload.topology import Switch

P4C = "p4c-bm2-ss"


def for_bmv2(source: str) -> bytes:
    """The device config. It blocks, and raises `SwitchError`."""
    if shutil.which(P4C) is None:
        raise SwitchError(f"{P4C} is not on PATH: install p4c, or give --device-config")
    with tempfile.TemporaryDirectory() as name:
        Path(name, "program.p4").write_text(source, "utf-8")
        command = [P4C, "--p4v", "16", "program.p4", "-o", "program.json"]
        if (done := subprocess.run(command, cwd=name, capture_output=True, text=True)).returncode:
            raise SwitchError(f"p4c refuses the program:\n{done.stderr.strip()}")
        return Path(name, "program.json").read_bytes()


async def load(
    switch: Switch, info: p4i.P4Info, device_config: bytes, contents: Contents, *, staged: bool
) -> Counter[str]:
    """Counts the updates by kind. A switch that has another program loses it and its entries."""
    async with Connector(switch, Program(info, device_config))(staged=staged) as session:
        updates = await asyncio.to_thread(tables.difference, await session.read(), contents)
        for step in _in_order(updates, info):
            if refusals := await session.write(step):
                update, full, message = refusals[0]
                cause = "it may be full" if full else "it refuses"
                entries = f"{len(refusals)} entries of {update.key.table}"
                raise SwitchError(f"{entries} are not written, as {cause}: {message}")
    return Counter(update.kind for update in updates)


def _in_order(updates: list[Update], info: p4i.P4Info) -> list[list[Update]]:
    """New states from the last table to the first, and then the deletions from first to last."""
    order = [*(table.preamble.name for table in info.tables), GROUPS]
    steps: dict[int, list[Update]] = defaultdict(list)
    for update in updates:
        place = order.index(update.key.table) + 1
        steps[place if update.kind == "delete" else -place].append(update)
    return [step for _, step in sorted(steps.items())]

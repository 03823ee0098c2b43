"""Programs with their entries and packets. Every packet matches once, and leaves by one port."""

import json
import struct
import tempfile
from collections.abc import Callable
from pathlib import Path
from random import Random
from typing import NamedTuple

from tests.compiler.rig import EXAMPLES, compiled
from tests.offload import rig
from tests.oracle import Record
from tests.switch.test_fabric_program import udp_frame
from wiresift.offload.compiler.load import for_bmv2
from wiresift.offload.compiler.p4info import describe
from wiresift.offload.compiler.source import write_source
from wiresift.offload.program import Program, shipped_program
from wiresift.offload.tables import Contents

IN_PORT, OUT_PORTS = rig.ORIGIN_PORT, (0, 2)
_INT_PORT = 32766
# Of no interface, so that the kernel does not try to route what arrives.
_MAC = b"\2" * 6


class Traffic(NamedTuple):
    program: Program
    contents: Contents
    frames: Callable[[int], list[bytes]]
    """About so many new ones. Neighbours take the two output ports in turn."""


def _frame(payload: bytes) -> bytes:
    return _MAC + udp_frame(rig.ip_of(IN_PORT), rig.SWITCH_IP, payload)[6:]


def telemetry(filters: int) -> Traffic:
    """`switch_id == S and hop_latency between L and L + 9`, hit at random."""
    rng, ranges = Random(0), min(100, filters // 10)
    rules = "\n".join(
        f"switch_id == {n // ranges + 1} and hop_latency between {n % ranges * 10} and "
        f"{n % ranges * 10 + 9}: fwd({OUT_PORTS[n % 2]});"
        for n in range(filters)
    )
    with tempfile.TemporaryDirectory() as folder:
        compilation = compiled(Path(folder), (EXAMPLES / "telemetry/spec.p4").read_text(), rules)
    head = _frame(bytes(22))[:42]
    head = head[:36] + _INT_PORT.to_bytes(2) + head[38:]

    def frames(count: int) -> list[bytes]:
        hit = (2 * rng.randrange(filters // 2) + n % 2 for n in range(count))
        return [
            head + struct.pack(">II14x", n // ranges + 1, n % ranges * 10 + rng.randrange(10))
            for n in hit
        ]

    program = Program(describe(compilation), for_bmv2(write_source(compilation)))
    return Traffic(program, compilation.contents, frames)


def fabric() -> Traffic:
    """Records of 256 bytes, and 100 filters `stock == S and price > 50`."""
    state, publisher = rig.Tables(), rig.publisher()
    wanted = [rig.demand(f'stock == "S{n}" and price > 50', OUT_PORTS[n % 2]) for n in range(100)]
    state.subscribe(wanted, rig.sizes())
    values = (json.dumps({"stock": f"S{n}", "price": 75}).encode() for n in range(100))
    records = [Record(n, 0, None, value.ljust(256)) for n, value in enumerate(values)]

    def frames(count: int) -> list[bytes]:
        batches = (state.datagrams(publisher, records, marks=False) for _ in range(count // 100))
        return [_frame(d) for each in batches for d in each]

    hosts = {
        n: h.model_copy(update={"mac": _MAC.hex(":")}) for n, h in rig.topology().hosts.items()
    }
    wired = rig.wiring_of(rig.topology().model_copy(update={"hosts": hosts}))
    return Traffic(shipped_program(), state.contents | wired, frames)

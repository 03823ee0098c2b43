"""Random expressions, lowered and run in both data planes, against Python's integers."""

import json
import operator
import zlib
from random import Random

import pytest
from finsy.proto import p4i

from tests.harness.rack import Rack, needs_root
from tests.offload import rig
from wiresift.offload.control.link import Connector
from wiresift.offload.pipeline.lowering import lower
from wiresift.offload.program import Program, shipped_program

WIDTHS = [1, 3, 8, 13, 16, 32, 48, 63, 64, 65, 96, 128, 130]
BINARY = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "&": operator.and_,
    "|": operator.or_,
    "^": operator.xor,
}
TESTS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">=": operator.ge,
    ">": operator.gt,
}
ETHERNET = bytes(12) + b"\x88\xb5"


def field(name):
    return {"type": "field", "value": ["h", name]}


def number(value):
    return {"type": "hexstr", "value": hex(value)}


def node(op, left, right, **more):
    return {"type": "expression", "value": {"op": op, "left": left, "right": right, **more}}


def edgy(rng, bits):
    return rng.choice([0, 1, 2**bits - 1, 2 ** (bits - 1), rng.getrandbits(bits)]) % 2**bits


def random_expression(rng, names, depth):
    """BMv2's form of it, and its meaning."""
    if not depth:
        name, value = rng.choice(names), edgy(rng, rng.choice(WIDTHS)) * rng.choice([1, 1, -1])
        return (
            (field(name), lambda v: v[name])
            if rng.random() < 0.8
            else (number(value), lambda v: value)
        )
    (a, x), (b, y) = (random_expression(rng, names, rng.randrange(depth)) for _ in range(2))
    op, size = rng.choice([*BINARY, *TESTS, "<<", ">>", "~", "mod", "?"]), rng.choice(WIDTHS)
    if op in BINARY:
        return node(op, a, b), lambda v: BINARY[op](x(v), y(v))
    if op in TESTS:
        return node("b2d", None, node(op, a, b)), lambda v: int(TESTS[op](x(v), y(v)))
    if op == "?":
        return node(op, a, b, cond=node("<=", a, b)), lambda v: min(x(v), y(v))
    if op == "~":
        return node(op, None, a), lambda v: ~x(v)
    if op == "mod":
        half = 2 ** (size - 1)
        return node("two_comp_mod", a, number(size)), lambda v: (x(v) + half) % (2 * half) - half
    shift = operator.lshift if op == "<<" else operator.rshift
    if rng.random() < 0.7:
        return node(op, a, number(size)), lambda v: shift(x(v), size)
    return node(op, a, node("&", b, number(67))), lambda v: shift(x(v), y(v) & 67)


class Case:
    """One header, some assignments to its fields, and then its CRC."""

    def __init__(self, seed, steps):
        self.rng = rng = Random(seed)
        self.fields = [
            (f"f{n}", bits, bits > 1 and n % 3 == 0)
            for n, bits in enumerate(rng.choices(WIDTHS, k=7))
        ]
        names = [name for name, _, _ in self.fields]
        self.steps = [(rng.choice(names), *random_expression(rng, names, 3)) for _ in range(steps)]
        self.fields.append(("pad", 8 - sum(bits for _, bits, _ in self.fields) % 8, False))

    def program(self):
        primitives = [{"op": "assign", "parameters": [field(n), e]} for n, e, _ in self.steps]
        hashed = [field("crc"), number(0), {"type": "calculation", "value": "c"}, number(2**32)]
        primitives.append({"op": "modify_field_with_hash_based_offset", "parameters": hashed})
        members = [("ethernet", 112, False), *self.fields, ("crc", 32, False)]
        inputs = [field(name) for name, _, _ in self.fields]
        extract = {"op": "extract", "parameters": [{"type": "regular", "value": "h"}]}
        state = {"name": "s", "parser_ops": [extract], "transition_key": []}
        state["transitions"] = [{"next_state": None}]
        table = {"name": "t", "key": [], "next_tables": {"a": None}}
        table["default_entry"] = {"action_id": 0, "action_data": []}
        program = json.loads(shipped_program().device_config)
        program["header_types"].append({"name": "h", "fields": members})
        program["headers"].append({"name": "h", "header_type": "h", "metadata": False})
        program |= {
            "parsers": [{"init_state": "s", "parse_states": [state]}],
            "deparsers": [{"order": ["h"]}],
            "calculations": [{"name": "c", "algo": "crc32", "input": inputs}],
            "actions": [{"id": 0, "name": "a", "runtime_data": [], "primitives": primitives}],
            "pipelines": [
                {"name": "ingress", "init_table": "t", "tables": [table], "conditionals": []},
                {"name": "egress", "init_table": None, "tables": [], "conditionals": []},
            ],
            "checksums": [],
        }
        return json.dumps(program).encode()

    def exchanges(self):
        for _ in range(12):
            values = {}
            for name, bits, _ in self.fields:
                self._set(values, name, edgy(self.rng, bits))
            before = self._packed(values)
            for name, _, meaning in self.steps:
                self._set(values, name, meaning(values))
            crc = zlib.crc32(after := self._packed(values)).to_bytes(4)
            yield ETHERNET + before + bytes(4) + b"rest", ETHERNET + after + crc + b"rest"

    def _set(self, values, name, value):
        ((bits, signed),) = (each[1:] for each in self.fields if each[0] == name)
        values[name] = (value + (half := signed << bits - 1)) % 2**bits - half

    def _packed(self, values):
        digits = "".join(f"{values[name] % 2**bits:0{bits}b}" for name, bits, _ in self.fields)
        return int(digits, 2).to_bytes(len(digits) // 8)


@pytest.mark.parametrize("seed", range(120))
def test_in_user_space(seed):
    case = Case(seed, 4)
    device = rig.BareDevice(rig.sizes(), lower(case.program()))
    for frame, wanted in case.exchanges():
        assert device.switch.process(1, [frame, frame[:15]]) == [(0, wanted), (0, frame[:15])]


@needs_root
@pytest.mark.isolated
async def test_in_the_kernel():
    with Rack("ebpf", range(2)) as rack:
        for case in (Case(seed, 6) for seed in range(8)):
            async with Connector(rack.settings, Program(p4i.P4Info(), case.program()))():
                frames, wanted = zip(*case.exchanges(), strict=True)
                assert rack.exchange(frames, len(frames), 1) == {0: [*wanted]}

"""Encodes a routine for the native interpreter, and joins operations on neighbouring words.

An operation is a name, the slots `d, a, b, c` and a number. Mostly `d` is the result, the others
are the arguments, and the number is the description's or a jump's target. Where many words are
taken or given, `c` counts them. `Lookup` has its table in `b`. `Moves`, `Fill`, `Ands` and `Xors`
do `number` words, and `c` is the step of `b`.
"""

from collections.abc import Sequence
from typing import NamedTuple

from wiresift.offload.pipeline.description import Op

_JOINED: dict[tuple[str, tuple[int, ...]], str] = {("move", (1,)): "moves", ("move", (0,)): "fill"}
_JOINED |= {(code, (1, step)): f"{code}s" for code in ("and", "xor") for step in (0, 1)}


class Native(NamedTuple):
    name: str
    slots: tuple[int, int, int, int]
    number: int


def encode(ops: Sequence[Op]) -> list[Native]:
    encoded, places, jumps, at = list[Native](), {}, {}, 0
    while at < len(ops):
        op, count = ops[at], 1
        if op.code == "label":
            places[op.label] = len(encoded)
        else:
            if op.label is not None:
                jumps[len(encoded)] = op.label
            native, count = _joined(ops, at) or (_single(op), 1)
            encoded.append(native)
        at += count
    for index, label in jumps.items():
        encoded[index] = encoded[index]._replace(number=places[label])
    return encoded


def _single(op: Op) -> Native:
    d, (a, b, c, *_) = (*op.out, 0)[0], (*op.args, 0, 0, 0)
    match op.code:
        case "read" | "load":
            c = len(op.out)
        case "lookup":
            b, c = op.number, len(op.out)
        case "store" | "crc32":
            c = len(op.args) - (op.code == "store")
    return Native(op.code.replace("_", ""), (d, a, b, c), op.number)


def _joined(ops: Sequence[Op], at: int) -> tuple[Native, int] | None:
    first, second = ops[at], ops[min(at + 1, len(ops) - 1)]
    steps = tuple(b - a for a, b in zip(first.args, second.args, strict=False))
    is_read = (first.code, steps) == ("read", (0,))
    if (name := "read" if is_read else _JOINED.get((first.code, steps))) is None:
        return None

    def nth(n: int) -> Op:
        args = tuple(slot + n * step for slot, step in zip(first.args, steps, strict=True))
        return Op(first.code, (first.out[0] + n,), args, first.number + 8 * n * is_read)

    count = 1
    while at + count < len(ops) and ops[at + count] == nth(count):
        count += 1
    d, a, b, _ = _single(first).slots
    if count == 1 or (name == "moves" and a < d < a + count):
        return None
    if is_read:
        return Native(name, (d, a, 0, count), first.number), count
    return Native(name, (d, a, b, steps[-1]), count), count

"""Unsigned numbers of any width, as words from the least significant. Missing ones are zero."""

from collections.abc import Sequence
from functools import partial, reduce
from typing import TypeAlias

from wiresift.offload.pipeline.description import words_for
from wiresift.offload.pipeline.emitter import FULL, ONE, ZERO, Emitter, Word, constant

Wide: TypeAlias = Sequence[Word]


def number(value: int, bits: int) -> Wide:
    value &= (1 << bits) - 1
    return [constant(value >> low) for low in range(0, bits, 64)]


def word(value: Wide, index: int) -> Word:
    return value[index] if 0 <= index < len(value) else ZERO


def _pairs(a: Wide, b: Wide, count: int = 0) -> list[tuple[Word, Word]]:
    return [(word(a, n), word(b, n)) for n in range(count or max(len(a), len(b)))]


def cut(e: Emitter, value: Wide, low: int, bits: int) -> Wide:
    """So many bits from `low` up. A negative `low` shifts to the left."""
    found = []
    for at in range(0, bits, 64):
        (index, skipped), size = divmod(low + at, 64), min(64, bits - at)
        part = e.slice(word(value, index), skipped, min(size, 64 - skipped))
        if skipped + size > 64:
            rest = e.slice(word(value, index + 1), 0, skipped + size - 64)
            part = e.apply("or", part, e.apply("shl", rest, constant(64 - skipped)))
        found.append(part)
    return found


def replaced(e: Emitter, whole: Wide, low: int, bits: int, part: Wide) -> Wide:
    size = 64 * len(whole)
    kept = bitwise(e, "and", whole, number(~((1 << bits) - 1 << low), size))
    return bitwise(e, "or", kept, cut(e, part, -low, size))


def bitwise(e: Emitter, code: str, a: Wide, b: Wide) -> Wide:
    return [e.apply(code, x, y) for x, y in _pairs(a, b)]


def select(e: Emitter, condition: Word, a: Wide, b: Wide) -> Wide:
    return [e.select(condition, x, y) for x, y in _pairs(a, b)]


def add(e: Emitter, a: Wide, b: Wide, bits: int) -> Wide:
    found, carry = [], ZERO
    for x, y in _pairs(a, b, words_for(bits)):
        found.append(total := e.apply("add", both := e.apply("add", x, y), carry))
        wraps = x.mask + y.mask + carry.mask > FULL
        carry = (
            e.apply("or", e.apply("lt", both, x), e.apply("lt", total, carry)) if wraps else ZERO
        )
    return cut(e, found, 0, bits)


def subtract(e: Emitter, a: Wide, b: Wide, bits: int) -> Wide:
    found, borrow = [], ZERO
    for x, y in _pairs(a, b, words_for(bits)):
        found.append(e.apply("sub", rest := e.apply("sub", x, y), borrow))
        borrow = e.apply("or", e.apply("lt", x, y), e.apply("lt", rest, borrow))
    return cut(e, found, 0, bits)


def multiply(e: Emitter, a: Wide, b: Wide, bits: int) -> Wide:
    for x, y in (a, b), (b, a):
        factor = word(y, 0)
        if bits <= 64 or (is_one_word(y) and all(each.mask * factor.mask <= FULL for each in x)):
            return cut(e, [e.apply("mul", each, factor) for each in x], 0, bits)
    total: Wide = []
    for i in range(0, bits, 32):
        for j in range(0, bits - i, 32):
            product = e.apply("mul", cut(e, a, i, 32)[0], cut(e, b, j, 32)[0])
            if product != ZERO:
                total = add(e, total, cut(e, [product], -i - j, bits), bits)
    return total


def shift(e: Emitter, value: Wide, amount: Word, direction: int, bits: int) -> Wide:
    """To the right if `direction` is 1, and to the left if it is -1."""
    for power in range(amount.mask.bit_length()):
        moved = cut(e, value, direction << power, bits)
        value = select(e, e.slice(amount, power, 1), moved, value)
    return value


def equal(e: Emitter, a: Wide, b: Wide) -> Word:
    return reduce(partial(e.apply, "and"), [e.apply("eq", x, y) for x, y in _pairs(a, b)] or [ONE])


def less(e: Emitter, a: Wide, b: Wide) -> Word:
    found = ZERO
    for x, y in _pairs(a, b):
        found = e.apply("or", e.apply("lt", x, y), e.apply("and", e.apply("eq", x, y), found))
    return found


def is_one_word(value: Wide) -> bool:
    return all(each == ZERO for each in value[1:])

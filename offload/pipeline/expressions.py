"""BMv2's expressions. They are over all integers, so each is worked out only as wide as is used."""

from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

from wiresift.offload.pipeline import wide
from wiresift.offload.pipeline.description import PipelineError
from wiresift.offload.pipeline.emitter import ONE, ZERO, Word
from wiresift.offload.pipeline.fields import Fields
from wiresift.offload.pipeline.wide import Wide

_BITWISE = {"&": "and", "|": "or", "^": "xor"}
_ARITHMETIC = {"+": wide.add, "-": wide.subtract, "*": wide.multiply}
# Each one's test, and whether the sides change places.
_COMPARISONS = {
    "==": ("eq", False),
    "!=": ("ne", False),
    "<": ("lt", False),
    ">=": ("ge", False),
    ">": ("lt", True),
    "<=": ("ge", True),
}
_LOGIC = ("and", "or", "not", "d2b", "b2d", *_COMPARISONS)
_NOTHING = {"type": "hexstr", "value": "0x0"}
_MAX_SHIFT = 4096


class Expressions:
    def __init__(self, fields: Fields) -> None:
        self.parameters: Sequence[tuple[Wide, int]] = ()
        """Of the present action, each with its width."""
        self.lookahead: Callable[[int, int], Wide] = lambda offset, bits: []
        self._fields = fields
        self._e = fields.e

    def word(self, node: Any, bits: int = 64) -> Word:
        return wide.word(self.value(node, bits), 0)

    def value(self, node: Any, bits: int) -> Wide:
        """Its lowest bits, in two's complement."""
        e, node = self._e, _bare(node)
        low, high = self._span(node)
        if low == high:
            return wide.number(low, bits)
        bits = bits if low < 0 else min(bits, high.bit_length())
        match node.get("type"), node.get("value"):
            case "field", name:
                place, value = self._fields.place(name), self._fields.get(name)
                return self._fitted(value, place.bits, bits, signed=place.signed)
            case (("runtime_data" | "local"), index):
                return wide.cut(e, self.parameters[index][0], 0, bits)
            case "lookahead", (offset, width):
                return wide.cut(e, self.lookahead(offset, width), 0, bits)
        return self._operation(node, bits)

    def _operation(self, node: Any, bits: int) -> Wide:
        e, op, left, right = self._e, node["op"], node["left"] or _NOTHING, node["right"]
        if op in _LOGIC:
            return [self.truth(node)]
        if op == "?":
            return wide.select(e, self.truth(node["cond"]), *self._both(left, right, bits))
        if op in _BITWISE:
            return wide.bitwise(e, _BITWISE[op], *self._both(left, right, bits))
        if op in _ARITHMETIC:
            return _ARITHMETIC[op](e, *self._both(left, right, bits), bits)
        if op == "~":
            return wide.bitwise(e, "xor", self.value(right, bits), wide.number(-1, bits))
        least, most = self._span(right)
        if op == "two_comp_mod":
            return self._fitted(self.value(left, most), most, bits, signed=True)
        direction = 1 if op == ">>" else -1
        size = bits + max(direction * most, 0)
        if least == most:
            return wide.cut(e, self.value(left, size), direction * most, bits)
        shifted = wide.shift(e, self.value(left, size), self.word(right), direction, size)
        return wide.cut(e, shifted, 0, bits)

    def _both(self, left: Any, right: Any, bits: int) -> tuple[Wide, Wide]:
        return self.value(left, bits), self.value(right, bits)

    def _fitted(self, value: Wide, width: int, bits: int, *, signed: bool) -> Wide:
        if not signed or bits <= width:
            return wide.cut(self._e, value, 0, bits)
        sign = wide.number(1 << width - 1, width)
        return wide.subtract(self._e, wide.bitwise(self._e, "xor", value, sign), sign, bits)

    def truth(self, node: Any) -> Word:
        e, node = self._e, _bare(node)
        match op := node.get("op"):
            case "and" | "or":
                return e.apply(op, self.truth(node["left"]), self.truth(node["right"]))
            case "not":
                return e.apply("xor", self.truth(node["right"]), ONE)
            case "d2b" | "b2d":
                return self.truth(node["right"])
        test, a, b = self._comparison(node)
        holds = (wide.equal if test in ("eq", "ne") else wide.less)(e, a, b)
        return e.apply("xor", holds, ONE if test in ("ne", "ge") else ZERO)

    def branch(self, node: Any, true: int, false: int) -> None:
        e, node = self._e, _bare(node)
        match op := node.get("op"):
            case "and" | "or":
                second = e.label()
                self.branch(node["left"], *((second, false) if op == "and" else (true, second)))
                e.place(second)
                self.branch(node["right"], true, false)
            case "not":
                self.branch(node["right"], false, true)
            case "d2b" | "b2d":
                self.branch(node["right"], true, false)
            case _:
                test, a, b = self._comparison(node)
                if not (wide.is_one_word(a) and wide.is_one_word(b)):
                    test, a, b = "ne", [self.truth(node)], []
                e.jump_if(test, wide.word(a, 0), wide.word(b, 0), true)
                e.jump(false)

    def _comparison(self, node: Any) -> tuple[str, Wide, Wide]:
        """Of unsigned numbers. What is no comparison is true unless it is zero."""
        if node.get("op") not in _COMPARISONS:
            node = {"op": "!=", "left": node, "right": _NOTHING}
        test, swapped = _COMPARISONS[node["op"]]
        ends = [*self._span(node["left"]), *self._span(node["right"])]
        bits = max(end.bit_length() for end in ends) + (signed := min(ends) < 0)
        sign = wide.number(signed << bits >> 1, bits)
        sides = self._both(node["left"], node["right"], bits)
        a, b = (wide.bitwise(self._e, "xor", side, sign) for side in sides)
        return (test, b, a) if swapped else (test, a, b)

    def _span(self, node: Any) -> tuple[int, int]:
        """No value lies outside it."""
        node = _bare(node)
        match node.get("type"), node.get("value"):
            case "hexstr", digits:
                return int(digits, 16), int(digits, 16)
            case "bool", value:
                return int(value), int(value)
            case "field", name:
                return _of_width(*self._fields.place(name)[2:])
            case (("runtime_data" | "local"), index):
                return _of_width(self.parameters[index][1], False)
            case "lookahead", (_, width):
                return _of_width(width, False)
        if (op := node.get("op") or node["type"]) in _LOGIC:
            return 0, 1
        if op not in (*_BITWISE, *_ARITHMETIC, "?", "~", "<<", ">>", "two_comp_mod"):
            raise PipelineError(f"an expression has {op!r:.40}, which is not supported")
        return _combined(op, self._span(node["left"] or _NOTHING), self._span(node["right"]))


def _combined(op: str, left: tuple[int, int], right: tuple[int, int]) -> tuple[int, int]:
    ends = [*left, *right]
    if op == "two_comp_mod":
        return _of_width(right[1], True)
    if op == "&" and (tops := [high for low, high in (left, right) if low >= 0]):
        return 0, min(tops)
    if op in _BITWISE:
        return _of_width(max(end.bit_length() for end in ends) + (min(ends) < 0), min(ends) < 0)
    if op in ("<<", ">>") and not 0 <= right[0] <= right[1] <= _MAX_SHIFT:
        raise PipelineError(f"a shift may be by more than {_MAX_SHIFT} bits")
    meanings: dict[str, Callable[[int, int], int]] = {
        "+": int.__add__,
        "-": int.__sub__,
        "*": int.__mul__,
        "~": lambda _, b: ~b,
        "<<": int.__lshift__,
        ">>": int.__rshift__,
    }
    if op != "?":
        ends = [meanings[op](a, b) for a, b in product(left, right)]
    return min(ends), max(ends)


def _of_width(bits: int, signed: bool) -> tuple[int, int]:
    return (-(1 << bits - 1), (1 << bits - 1) - 1) if signed else (0, (1 << bits) - 1)


def _bare(node: Any) -> Any:
    while node.get("type") == "expression":
        node = node["value"]
    return node

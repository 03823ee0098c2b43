"""Writes operations on single words, and leaves out those whose result it knows."""

import operator
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from typing import NamedTuple, TypeAlias

from wiresift.offload.pipeline.description import FIXED_WORDS, Op

FULL = 2**64 - 1
_CONSTANTS = 1 << 20
"""Their slots begin here, so that they come between no others."""

_MEANINGS: dict[str, Callable[[int, int], int]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "and": operator.and_,
    "or": operator.or_,
    "xor": operator.xor,
    "shl": operator.lshift,
    "shr": operator.rshift,
    "eq": operator.eq,
    "lt": operator.lt,
}
_SYMMETRIC = ("add", "mul", "and", "or", "xor", "eq")


class Word(NamedTuple):
    slot: int | None
    mask: int
    """The bits that may be set. Without a slot, those that are."""


ZERO, ONE = Word(None, 0), Word(None, 1)

_Known: TypeAlias = dict[tuple[str, tuple[int, ...]], Word]
"""What an operation on some slots would give. A `move` gives what a variable was last set to."""


def constant(value: int) -> Word:
    return Word(None, value & FULL)


class Emitter:
    """Only variables are written twice. A label is placed after every forward jump to it."""

    def __init__(self) -> None:
        self.ops: list[Op] = []
        self.constants: dict[int, int] = {}
        self.variables: list[Word] = []
        self._slots, self._labels = count(FIXED_WORDS), count()
        self._known: _Known = {}
        self._arrivals: defaultdict[int, list[_Known]] = defaultdict(list)
        self._reachable = True

    def finish(self) -> list[Op]:
        """Takes the routine, and begins another."""
        ops, self.ops, self._known, self._reachable = self.ops, [], {}, True
        return [*ops, Op("end")]

    def fresh(self, bits: int = 64) -> Word:
        return Word(next(self._slots), (1 << min(bits, 64)) - 1)

    def variable(self, bits: int = 64) -> Word:
        self.variables.append(word := self.fresh(bits))
        return word

    def slot(self, word: Word) -> int:
        if word.slot is not None:
            return word.slot
        return self.constants.setdefault(word.mask, _CONSTANTS + len(self.constants))

    def emit(
        self,
        code: str,
        out: Sequence[Word] = (),
        args: Sequence[Word] = (),
        number: int = 0,
        label: int | None = None,
    ) -> None:
        if not self._reachable:
            return
        written = tuple(map(self.slot, out))
        self.ops.append(Op(code, written, tuple(map(self.slot, args)), number, label))
        if label is not None:
            self._arrivals[label].append(self._known.copy())
        self._reachable = code not in ("jump", "again", "end")

    def get(self, variable: Word) -> Word:
        return self._known.get(("move", (self.slot(variable),)), variable)

    def put(self, variables: Sequence[Word], values: Sequence[Word]) -> None:
        """All at once."""
        pairs = [(v, w) for v, w in zip(variables, values, strict=True) if self.get(v) != w]
        slots = {self.slot(variable) for variable, _ in pairs}
        pairs = [(v, self._copy(w) if w.slot in slots else w) for v, w in pairs]
        self.forget([variable for variable, _ in pairs])
        for variable, word in pairs:
            self.emit("move", [variable], [word])
            self._known["move", (self.slot(variable),)] = word

    def forget(self, variables: Sequence[Word]) -> None:
        slots = {each.slot for each in variables}
        self._known = {
            key: word
            for key, word in self._known.items()
            if word.slot not in slots and slots.isdisjoint(key[1])
        }

    def _copy(self, word: Word) -> Word:
        self.emit("move", [copy := self.fresh()._replace(mask=word.mask)], [word])
        return copy

    def in_a_row(self, words: Sequence[Word]) -> Sequence[Word]:
        first = words[0].slot if words else None
        if first is not None and all(w.slot == first + n for n, w in enumerate(words)):
            return words
        return [self._copy(word) for word in words]

    def apply(self, code: str, a: Word, b: Word) -> Word:
        """A shift takes a constant below 64."""
        if a.slot is None and b.slot is None:
            return constant(int(_MEANINGS[code](a.mask, b.mask)))
        if a.slot is None and code in _SYMMETRIC:
            a, b = b, a
        if b == ZERO and code in ("add", "sub", "or", "xor", "shl", "shr"):
            return a
        if b.slot is None and code == "and" and not a.mask & ~b.mask:
            return a
        return self._computed(code, (a, b), _mask(code, a, b))

    def slice(self, word: Word, low: int, bits: int) -> Word:
        mask = (1 << bits) - 1
        if word.slot is None or not low or word.mask >> low <= mask:
            return self.apply("and", self.apply("shr", word, constant(low)), constant(mask))
        return self._computed(
            "slice", (word, constant(low), constant(mask)), word.mask >> low & mask
        )

    def select(self, condition: Word, a: Word, b: Word) -> Word:
        if condition.slot is None or a == b:
            return a if condition.mask else b
        return self._computed("select", (condition, a, b), a.mask | b.mask)

    def _computed(self, code: str, args: Sequence[Word], mask: int) -> Word:
        if not mask:
            return ZERO
        if (key := (code, tuple(map(self.slot, args)))) not in self._known:
            self._known[key] = self.fresh()._replace(mask=mask)
            self.emit(code, [self._known[key]], args)
        return self._known[key]

    def label(self) -> int:
        return next(self._labels)

    def jump(self, label: int) -> None:
        self.emit("jump", label=label)

    def jump_if(self, test: str, a: Word, b: Word, label: int) -> None:
        if a.slot is not None or b.slot is not None:
            self.emit(f"if_{test}", (), (a, b), label=label)
        elif getattr(operator, test)(a.mask, b.mask):
            self.jump(label)

    @contextmanager
    def unless(self, test: str, a: Word, b: Word) -> Iterator[None]:
        self.jump_if(test, a, b, after := self.label())
        yield
        self.place(after)

    def place(self, label: int, *, loops: bool = False) -> bool:
        """Returns whether anything leads here. What holds on every way to it still holds."""
        ways = self._arrivals.pop(label, []) + [self._known] * self._reachable
        self._reachable = bool(ways)
        first, *others = ways if ways and not loops else [{}]
        self._known = {k: w for k, w in first.items() if all(o.get(k) == w for o in others)}
        if ways:
            self.ops.append(Op("label", label=label))
        return self._reachable

    @contextmanager
    def on_trial(self) -> Iterator[None]:
        """Whatever is computed within is thrown away."""
        size, known = len(self.ops), self._known.copy()
        yield
        del self.ops[size:]
        self._known = known


def _mask(code: str, a: Word, b: Word) -> int:
    match code:
        case "and" | "or" | "shl" | "shr":
            return _MEANINGS[code](a.mask, b.mask) & FULL
        case "xor":
            return a.mask | b.mask
        case "add" | "mul":
            return (1 << _MEANINGS[code](a.mask, b.mask).bit_length()) - 1 & FULL
        case "sub":
            return FULL
    return int(code == "eq" or b != ZERO)

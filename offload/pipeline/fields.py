"""Where each field lies in the frame.

A header keeps its bytes, eight to a word, and a field is cut out of them only where it is used.
Each field of the metadata has words of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from wiresift.offload.pipeline import wide
from wiresift.offload.pipeline.description import PipelineError, words_for
from wiresift.offload.pipeline.emitter import Emitter, Word
from wiresift.offload.pipeline.wide import Wide

STANDARD = "standard_metadata"


class Place(NamedTuple):
    variables: Wide
    low: int
    bits: int
    signed: bool = False


@dataclass
class Header:
    size: int
    words: Sequence[Word]
    """In the packet's order."""
    valid: Word
    start: Word
    """Where in the packet it was found."""
    changed: set[Word] = field(default_factory=set)
    """The words that any action may change."""


class Fields:
    def __init__(self, e: Emitter, program: Any) -> None:
        self.e = e
        self.headers: dict[str, Header] = {}
        self.cursor = e.variable(16)
        self.moved = e.variable(1)
        """Set once the headers may leave in other places than they came."""
        self._places: dict[tuple[str, str], Place] = {}
        kinds = {each["name"]: each["fields"] for each in program["header_types"]}
        for each in program["headers"]:
            name, members = each["name"], kinds[each["header_type"]]
            if not all(isinstance(bits, int) and 0 <= bits <= 4096 for _, bits, *_ in members):
                raise PipelineError(f"{name} has a field without a fixed width of up to 4096 bits")
            (self._add_metadata if each["metadata"] else self._add_header)(name, members)

    def _add_metadata(self, name: str, members: Any) -> None:
        for member, bits, *signed in members:
            variables = [self.e.variable(bits - low) for low in range(0, bits, 64)]
            self._places[name, member] = Place(variables, 0, bits, any(signed))

    def _add_header(self, name: str, members: Any) -> None:
        size = sum(bits for _, bits, *_ in members)
        words = [self.e.variable() for _ in range(words_for(size))]
        valid, start = self.e.variable(1), self.e.variable(16)
        self.headers[name] = Header(size // 8, words, valid, start)
        self._places[name, "$valid$"] = Place([valid], 0, 1)
        low = 64 * len(words)
        for member, bits, *signed in members:
            self._places[name, member] = Place(words[::-1], low := low - bits, bits, any(signed))

    def place(self, name: Sequence[str]) -> Place:
        return self._places[name[0], name[1]]

    def standard(self, member: str) -> Word:
        return self._places[STANDARD, member].variables[0]

    def get(self, name: Sequence[str]) -> Wide:
        variables, low, bits, _ = self.place(name)
        return wide.cut(self.e, [*map(self.e.get, variables)], low, bits)

    def put(self, name: Sequence[str], value: Wide) -> None:
        (variables, low, bits, _), e = self.place(name), self.e
        if name[0] in self.headers:
            whole = [*map(e.get, variables)]
            value = wide.replaced(e, whole, low, bits, wide.cut(e, value, 0, bits))
            self.headers[name[0]].changed.update(variables[low // 64 : words_for(low + bits)])
        else:
            value = wide.cut(e, value, 0, bits)
        e.put(variables, value)

    def joined(self, names: Sequence[Sequence[str]]) -> tuple[Sequence[Word], int]:
        """The fields one after the other, as a packet would hold them, and how many bytes."""
        runs: list[Place] = []
        for place in map(self.place, names):
            if runs and runs[-1][:2] == (place.variables, place.low + place.bits):
                place = place._replace(bits=runs.pop().bits + place.bits)
            runs.append(place)
        total = sum(run.bits for run in runs)
        e, size, found = self.e, 64 * words_for(total), list[Word]()
        at = size
        for variables, low, bits, _ in runs:
            at -= bits
            moved = wide.cut(e, [*map(e.get, variables)], low - at, size)
            own = wide.bitwise(e, "and", moved, wide.number((1 << bits) - 1 << at, size))
            found = [*wide.bitwise(e, "or", found, own)]
        return found[::-1], (total + 7) // 8

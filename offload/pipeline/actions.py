"""The primitives of actions, and the checksums."""

from collections.abc import Sequence
from functools import partial, reduce
from typing import Any

from wiresift.offload.pipeline import wide
from wiresift.offload.pipeline.description import (
    CARRIED_OUT,
    DROP,
    PipelineError,
    Register,
    words_for,
)
from wiresift.offload.pipeline.emitter import ONE, ZERO, Word, constant
from wiresift.offload.pipeline.expressions import Expressions
from wiresift.offload.pipeline.fields import Fields, Header
from wiresift.offload.pipeline.wide import Wide

NOWHERE = constant(2**16 - 1)
MAX_REGISTER_WORDS = 1 << 24


class Actions:
    def __init__(self, program: Any, fields: Fields) -> None:
        self.fields, self._e = fields, fields.e
        self.expressions = Expressions(fields)
        self.exit: int | None = None
        self.limit, self.recirculates = self._e.variable(32), self._e.variable(1)
        arrays, lists = program["register_arrays"], program["field_lists"]
        self.registers = [Register(each["size"], words_for(each["bitwidth"])) for each in arrays]
        if not 0 <= sum(cells * words for cells, words in self.registers) <= MAX_REGISTER_WORDS:
            raise PipelineError(f"the registers take more than {MAX_REGISTER_WORDS >> 17} MiB")
        names = [element["value"] for each in lists for element in each["elements"]]
        self.carried = [word for name in names for word in fields.place(name).variables]
        if len(lists) > 1 or len(self.carried) > len(CARRIED_OUT):
            raise PipelineError(f"recirculation keeps one list of up to {len(CARRIED_OUT)} fields")
        self._arrays = {each["name"]: (n, each["bitwidth"]) for n, each in enumerate(arrays)}
        self._calculations = {each["name"]: each for each in program["calculations"]}
        # p4c copies a hash's fields aside first. Taken from their header, they need no packing.
        self._copies: dict[tuple[str, ...], Sequence[str]] = {}

    def run(self, action: Any, arguments: Sequence[Wide]) -> None:
        e, primitives = self._e, action["primitives"]
        widths = (each["bitwidth"] for each in action["runtime_data"])
        self.expressions.parameters = [*zip(arguments, widths, strict=True)]
        jumps = {
            index: int(each["parameters"][-1]["value"], 16)
            for index, each in enumerate(primitives)
            if each["op"] in ("_jump", "_jump_if_zero")
        }
        if not all(index < target <= len(primitives) for index, target in jumps.items()):
            raise PipelineError("an action jumps backwards")
        labels = {target: e.label() for target in jumps.values()}
        for index, each in enumerate([*primitives, None]):
            if index in labels or not index:
                self._copies = {}
            if index in labels:
                e.place(labels[index])
            if each and each["op"] == "_jump":
                e.jump(labels[jumps[index]])
            elif each and index in jumps:
                self.expressions.branch(
                    each["parameters"][0], on := e.label(), labels[jumps[index]]
                )
                e.place(on)
            elif each:
                self.primitive(each["op"], each["parameters"])

    def primitive(self, op: str, parameters: Any) -> None:
        e, fields, values = self._e, self.fields, self.expressions
        names, copies, self._copies = [each["value"] for each in parameters], self._copies, {}
        match op, parameters:
            case "assign", [{"type": "field", "value": name}, source]:
                fields.put(name, values.value(source, bits := fields.place(name).bits))
                if name[0] not in fields.headers:
                    is_copy = source["type"] == "field" and names[1][0] in fields.headers
                    is_copy = is_copy and fields.place(names[1]).bits == bits
                    self._copies = copies | {tuple(name): names[1] if is_copy else name}
            case "mark_to_drop", _:
                e.put([*map(fields.standard, ("egress_spec", "mcast_grp"))], [constant(DROP), ZERO])
            case (("add_header" | "remove_header"), [_]):
                self._set_validity(fields.headers[names[0]], ONE if op == "add_header" else ZERO)
            case "assign_header", [_, _]:
                target, source = (fields.headers[name] for name in names)
                e.put(target.words, [*map(e.get, source.words)])
                self._set_validity(target, e.get(source.valid))
            case "register_read", [_, _, index]:
                number, bits = self._arrays[names[1]]
                cell = [e.fresh(bits - low) for low in range(0, bits, 64)]
                e.emit("load", cell, [values.word(index)], number)
                fields.put(names[0], cell)
            case "register_write", [_, index, value]:
                number, bits = self._arrays[names[0]]
                cell = [*e.in_a_row(wide.cut(e, values.value(value, bits), 0, bits))]
                e.emit("store", (), [values.word(index), *cell], number)
            case "modify_field_with_hash_based_offset", [_, base, _, {"type": "hexstr"}]:
                if (size := int(names[3], 16)).bit_count() != 1:
                    raise PipelineError("the range of a hash must be a power of two")
                hashed = e.apply("and", self._calculate(names[2], copies), constant(size - 1))
                fields.put(names[0], [e.apply("add", values.word(base), hashed)])
            case "truncate", [size]:
                e.put([self.limit], [values.word(size, 32)])
            case "recirculate", _:
                e.put([self.recirculates], [ONE])
            case "exit", _ if self.exit is not None:
                e.jump(self.exit)
            case _:
                raise PipelineError(f"an action has {op!r:.60}, which is not supported")

    def _set_validity(self, header: Header, valid: Word) -> None:
        e, moved = self._e, self.fields.moved
        if valid != ZERO:
            header.changed.update(header.words)
        with e.unless("eq", e.get(header.valid), valid):
            e.put([header.valid, header.start, moved], [valid, NOWHERE, ONE])

    def update_checksum(self, checksum: Any) -> None:
        e, fields = self._e, self.fields
        if checksum["verify"]:
            raise PipelineError("verify_checksum is not supported")
        self.expressions.branch(checksum["if_cond"], wanted := e.label(), done := e.label())
        e.place(wanted)
        fields.put(checksum["target"], [self._calculate(checksum["calculation"], {})])
        e.place(done)

    def _calculate(self, name: str, copies: dict[tuple[str, ...], Sequence[str]]) -> Word:
        e, algorithm, inputs = self._e, *(self._calculations[name][k] for k in ("algo", "input"))
        if algorithm not in ("crc32", "csum16") or any(each["type"] != "field" for each in inputs):
            raise PipelineError("a hash or a checksum must be crc32 or csum16, over fields")
        names = [copies.get(tuple(each["value"]), each["value"]) for each in inputs]
        words, size = self.fields.joined(names)
        if algorithm == "crc32":
            e.emit("crc32", [found := e.fresh(32)], e.in_a_row(words), size)
            return found
        halves = [e.slice(word, low, 32) for word in words for low in (0, 32)]
        total = reduce(partial(e.apply, "add"), halves)
        for low in 32, 16, 16, 16:
            total = e.apply("add", e.slice(total, 0, low), e.slice(total, low, 32))
        return e.apply("xor", e.slice(total, 0, 16), constant(0xFFFF))

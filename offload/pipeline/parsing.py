"""The parser and the deparser. A packet is edited where it lies, unless its headers have moved."""

from collections.abc import Mapping
from typing import Any

from wiresift.offload.pipeline import wide
from wiresift.offload.pipeline.actions import Actions
from wiresift.offload.pipeline.controls import in_order
from wiresift.offload.pipeline.description import LENGTH, PipelineError, words_for
from wiresift.offload.pipeline.emitter import ONE, ZERO, Word, constant
from wiresift.offload.pipeline.fields import Fields, Header
from wiresift.offload.pipeline.wide import Wide

PACKET_BYTES = Word(LENGTH, 2**16 - 1)


class Parser:
    def __init__(self, program: Any, actions: Actions) -> None:
        self._actions, self._fields, self._e = actions, actions.fields, actions.fields.e
        (parser,), (deparser,) = program["parsers"], program["deparsers"]
        self._ranks = {name: rank for rank, name in enumerate(deparser["order"])}
        self._errors: Mapping[str, int] = dict(program["errors"])
        self._states = {state["name"]: state for state in parser["parse_states"]}
        self._order = in_order(parser["init_state"], self._following)
        self._labels = {name: self._e.label() for name in (*self._order, None)}
        self._too_short = self._e.label()
        actions.expressions.lookahead = self._lookahead

    def _following(self, name: str) -> list[str | None]:
        return [each["next_state"] for each in self._states[name]["transitions"]]

    def emit(self) -> None:
        e, order = self._e, self._order
        latest: dict[str | None, int] = {}
        for index, name in enumerate(order):
            loops = any(name in self._following(later) for later in order[index:])
            if not e.place(self._labels[name], loops=loops):
                continue
            rank = len(self._ranks) if loops else latest.get(name, -1)
            for op in self._states[name]["parser_ops"]:
                rank = self._step(op["op"], op["parameters"], rank)
            latest |= {n: max(rank, latest.get(n, -1)) for n in self._following(name)}
            self._select(self._states[name], order[: index + 1])
        e.place(self._too_short)
        self._fail(constant(self._errors["PacketTooShort"]))
        e.place(self._labels[None])

    def _step(self, op: str, parameters: Any, rank: int) -> int:
        """`rank` is the latest place in the deparser's order of any header so far."""
        e, fields, expressions = self._e, self._fields, self._actions.expressions
        match op, parameters:
            case "extract", [{"type": "regular", "value": name}]:
                self._extract(fields.headers[name])
                if self._ranks.get(name, -1) <= rank:
                    e.put([fields.moved], [ONE])
                return max(rank, self._ranks.get(name, -1))
            case "advance", [bits]:
                end = self._need(e.apply("shr", expressions.word(bits, 32), constant(3)))
                e.put([fields.cursor, fields.moved], [end, ONE])
            case "verify", [condition, error]:
                expressions.branch(condition, sound := e.label(), unsound := e.label())
                e.place(unsound)
                self._fail(expressions.word(error, 32))
                e.place(sound)
            case "set", _:
                self._actions.primitive("assign", parameters)
            case "primitive", [inner]:
                self._actions.primitive(inner["op"], inner["parameters"])
            case _:
                raise PipelineError(f"the parser has {op!r:.40} in a form that is not supported")
        return rank

    def _need(self, size: Word) -> Word:
        end = self._e.apply("add", self._e.get(self._fields.cursor), size)
        self._e.jump_if("lt", PACKET_BYTES, end, self._too_short)
        return end if end.slot is None else end._replace(mask=end.mask & PACKET_BYTES.mask)

    def _extract(self, header: Header) -> None:
        e, cursor = self._e, self._fields.cursor
        end = self._need(constant(header.size))
        e.forget(header.words)
        for index, word in enumerate(header.words):
            e.emit("read", [word], [e.get(cursor)], 8 * index)
        e.put([header.valid, header.start], [ONE, e.get(cursor)])
        e.put([cursor], [end])

    def _lookahead(self, offset: int, bits: int) -> Wide:
        e = self._e
        self._need(constant((offset + bits + 7) // 8))
        words = [e.fresh() for _ in range(words_for(offset + bits))]
        for index, word in enumerate(words):
            e.emit("read", [word], [e.get(self._fields.cursor)], 8 * index)
        return wide.cut(e, words[::-1], 64 * len(words) - offset - bits, bits)

    def _fail(self, error: Word) -> None:
        self._e.put([self._fields.standard("parser_error")], [error])
        self._e.jump(self._labels[None])

    def _select(self, state: Any, passed: list[str]) -> None:
        """Each field of the key takes whole bytes of a case's value."""
        e, keys = self._e, []
        for key in reversed(state["transition_key"]):
            is_field = key["type"] == "field"
            bits = self._fields.place(key["value"]).bits if is_field else key["value"][1]
            keys.append((self._actions.expressions.value(key, bits), (bits + 7) // 8 * 8))
        for case in state["transitions"]:
            other = e.label()
            if case.get("type") == "hexstr":
                wanted, mask = int(case["value"], 16), int(case["mask"] or "-1", 16)
                for value, bits in keys:
                    masked = wide.bitwise(e, "and", value, wide.number(mask, bits))
                    for index, part in enumerate(wide.number(wanted & mask, bits)):
                        e.jump_if("ne", wide.word(masked, index), part, other)
                    wanted, mask = wanted >> bits, mask >> bits
            elif case.get("type", "default") != "default":
                raise PipelineError("value sets are not supported")
            following = case["next_state"]
            e.emit("again" if following in passed else "jump", label=self._labels[following])
            e.place(other)
        self._fail(constant(self._errors["NoMatch"]))


def deparse(program: Any, fields: Fields, port: Word, limit: Word) -> None:
    """`limit` is the length that the packet is cut to."""
    e, headers = fields.e, [fields.headers[name] for name in program["deparsers"][0]["order"]]

    def begin(size: Word) -> None:
        e.emit("open", (), (port, e.select(e.apply("lt", limit, size), limit, size)))

    with e.unless("ne", e.get(fields.moved), ZERO):
        begin(PACKET_BYTES)
        for header in (each for each in headers if each.changed):
            with e.unless("eq", e.get(header.valid), ZERO):
                _write(fields, header, e.get(header.start))
        e.emit("end")
    places, cursor = [ZERO], e.get(fields.cursor)
    for header in headers:
        size = e.select(e.get(header.valid), constant(header.size), ZERO)
        places.append(e.apply("add", places[-1], size))
    payload = e.apply("sub", PACKET_BYTES, cursor)
    begin(e.apply("add", places[-1], payload))
    for header, at in zip(headers, places, strict=False):
        with e.unless("eq", e.get(header.valid), ZERO):
            with e.unless("eq", e.get(header.start), at):
                e.emit("splice", (), (at, e.get(header.start), constant(header.size)))
            _write(fields, header, at)
    with e.unless("eq", cursor, places[-1]):
        e.emit("splice", (), (places[-1], cursor, payload))


def _write(fields: Fields, header: Header, at: Word) -> None:
    for index, word in enumerate(header.words):
        if word in header.changed:
            size = constant(min(8, header.size - 8 * index))
            fields.e.emit("write", (), (at, fields.e.get(word), size), 8 * index)

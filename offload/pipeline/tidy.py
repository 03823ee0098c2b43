"""Takes out what has no effect. That is what leaves a pipeline parsing only the fields it uses."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from wiresift.offload.pipeline.description import (
    FIXED_WORDS,
    MAX_WORDS,
    Description,
    Op,
    PipelineError,
)

_OPPOSITES = {"if_eq": "if_ne", "if_ne": "if_eq", "if_lt": "if_ge", "if_ge": "if_lt"}
_FIXED = frozenset(range(FIXED_WORDS))


def tidied(
    ingress: Sequence[Op], egress: Sequence[Op], constants: Mapping[int, int]
) -> Description:
    """`constants` has each value's slot."""
    egress, needed = _trimmed(egress, _FIXED)
    ingress, _ = _trimmed(ingress, needed | _FIXED)
    uses = Counter(slot for op in (*ingress, *egress) for slot in op.args)
    ingress, egress = _direct(ingress, uses), _direct(egress, uses)
    slots = sorted({slot for op in (*ingress, *egress) for slot in op.out + op.args} | _FIXED)
    numbers = {slot: number for number, slot in enumerate(slots)}
    spoilt = sorted(needed & {slot for op in egress for slot in op.out} - _FIXED)
    spares = [(numbers[slot], len(slots) + n) for n, slot in enumerate(spoilt)]
    if (words := len(slots) + len(spares)) > MAX_WORDS:
        raise PipelineError(f"the program needs {words:,} words of state, of {MAX_WORDS:,}")

    def renumbered(ops: Iterable[Op]) -> list[Op]:
        new = numbers.__getitem__
        return [op._replace(out=(*map(new, op.out),), args=(*map(new, op.args),)) for op in ops]

    return Description(
        renumbered(ingress),
        renumbered(egress),
        save=[Op("move", (spare,), (slot,)) for slot, spare in spares],
        restore=[Op("move", (slot,), (spare,)) for slot, spare in spares],
        constants={numbers[slot]: value for value, slot in constants.items() if slot in numbers},
        words=words,
    )


def _trimmed(ops: Sequence[Op], outputs: frozenset[int]) -> tuple[Sequence[Op], frozenset[int]]:
    """Also gives the words that it reads before it has written them."""
    while True:
        kept, needed = _live(ops, outputs)
        if (kept := _straightened(kept)) == ops:
            return ops, needed
        ops = kept


def _live(ops: Sequence[Op], outputs: frozenset[int]) -> tuple[list[Op], frozenset[int]]:
    at: dict[int, frozenset[int]] = {}
    while True:
        before, kept, live = at.copy(), [], set[int]()
        for op in reversed(ops):
            if op.code in ("end", "jump", "again"):
                live = set(outputs if op.code == "end" else ())
            if op.out and op.code != "lookup" and live.isdisjoint(op.out):
                continue
            live.difference_update(op.out)
            live.update(op.args)
            if op.label is not None and op.code == "label":
                at[op.label] = frozenset(live)
            elif op.label is not None:
                live |= at.get(op.label, frozenset())
            kept.append(op)
        if at == before:
            return kept[::-1], frozenset(live)


def _straightened(ops: Sequence[Op]) -> list[Op]:
    """Jumps go to where they end up, and none to what follows it."""
    onward: dict[int | None, int | None] = {}
    following = ops[-1]
    for op in reversed(ops):
        if op.code == "label" and following.code in ("jump", "label"):
            onward[op.label] = onward.get(following.label, following.label)
        following = op
    for op in ops:
        if op.code == "again":
            onward.pop(op.label, None)
    ops = [
        op._replace(label=onward[op.label]) if op.code != "label" and op.label in onward else op
        for op in ops
    ]
    wanted, kept = {op.label for op in ops if op.code != "label"}, list[Op]()
    for op in ops:
        if op.code != "label":
            kept += [op] * (not kept or kept[-1].code not in ("end", "jump", "again"))
        elif op.label in wanted:
            while kept and kept[-1].code in ("jump", *_OPPOSITES) and kept[-1].label == op.label:
                kept.pop()
            match kept[-2:]:
                case [test, jump] if test.code in _OPPOSITES and jump.code == "jump":
                    if test.label == op.label:
                        kept[-2:] = [test._replace(code=_OPPOSITES[test.code], label=jump.label)]
            kept.append(op)
    return kept


def _direct(ops: Sequence[Op], uses: Mapping[int, int]) -> list[Op]:
    """A result that is only moved somewhere goes there at once."""
    kept: list[Op] = []
    for op in ops:
        last = kept[-1] if kept else op
        is_only = op.code == "move" and op.args[0] >= FIXED_WORDS and uses[op.args[0]] == 1
        if is_only and last.out == op.args and last.label is None and kept:
            kept[-1] = last._replace(out=op.out)
        else:
            kept.append(op)
    return kept

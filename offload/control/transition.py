"""Orders the writes that take a switch from what it has to what it should have.

Updates add before they remove: groups, leaves, the stages from last to first, and then the
channels, whose new generation tells edges that the rest is in place. Each step is a write of its
own, because a switch may reorder the updates within one.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from wiresift.offload import tables
from wiresift.offload.tables import Contents, Update

_ADDING_ORDER = (
    *tables.WIRING,
    tables.GROUPS,
    tables.LEAVES,
    *reversed(tables.STAGES),
    tables.CHANNELS,
)


class Transition(NamedTuple):
    build: list[list[Update]]
    sweep: list[list[Update]]
    """Removes what is left over, once the origin has moved to the new channels."""

    @property
    def adds_a_channel(self) -> bool:
        return _has(self.build, "insert")

    @property
    def retires_a_channel(self) -> bool:
        return _has(self.sweep, "delete")


def _has(steps: list[list[Update]], kind: str) -> bool:
    return any(u.kind == kind and u.key.table == tables.CHANNELS for step in steps for u in step)


def dated(wiring: Contents, present: Contents, generation: int) -> Contents:
    """Gives the generation to each entry that could lead an older tag astray."""
    contents = dict(wiring)
    for key, parameters in wiring.items():
        if key.table in tables.DATED:
            # Of a stream, only the parent decides which way a tag has come.
            deciding = 1 if key.table == tables.STREAMS else len(parameters) - 1
            old = present.get(key, (tables.UNDATED,))
            same = old[:deciding] == parameters[:deciding] and old[-1] >> 32 == generation >> 32
            contents[key] = (*parameters[:-1], old[-1] if same else generation)
    return contents


def transition(present: Contents, wanted: Contents, capacity: Mapping[str, int]) -> Transition:
    adding: dict[str, list[Update]] = defaultdict(list)
    replaced: dict[str, list[Update]] = defaultdict(list)
    unused: dict[str, list[Update]] = defaultdict(list)
    peak = Counter(key.table for key in present)
    for key, parameters in wanted.items():
        if key not in present:
            adding[key.table].append(Update("insert", key, parameters))
            peak[key.table] += 1
        elif present[key] != parameters:
            adding[key.table].append(Update("modify", key, parameters))
    states = {key.match[0] for key in wanted if key.table in (*tables.STAGES, tables.LEAVES)}
    states.add(tables.STATE_DROP)
    for key in present:
        if key not in wanted:
            live = key.table in tables.STAGES and key.match[0] in states
            live |= key.table in tables.DATED
            (replaced if live else unused)[key.table].append(Update("delete", key, ()))

    build = []
    for table in _ADDING_ORDER:
        if peak[table] > capacity[table]:
            # No room for both. Removing first is safe too: the program over-delivers on a miss,
            # or shows it as loss.
            build.append(unused.pop(table, []) + replaced.pop(table, []))
        build += adding[table], replaced[table]
    sweep = [unused[table] for table in reversed(_ADDING_ORDER)]
    return Transition(list(filter(None, build)), list(filter(None, sweep)))

"""The contents of a switch that runs `p4/wiresift.p4`, as plain values.

Each table has one action, so an entry is a key and that action's parameters, both in the order
of the P4 source. A range takes two numbers of the key. Multicast groups count as one more table.
"""

from collections.abc import Iterable
from typing import Literal, NamedTuple, TypeAlias

from wiresift.native.fabric import SLOTS

INLETS = "inlets"  # port -> the switch's IP address, whether probes may enter
OUTLETS = "outlets"  # port -> MAC, IP address, UDP port
ROUTES = "routes"  # IP address -> port
STREAMS = "streams"  # stream -> parent port, index of its registers, bitmap of child ports, date
LINK_IDS = "link_ids"  # candidate, port -> the link's id, those of two virtual links, date
SUBTAGS = tuple(f"subtag{n}" for n in range(4))  # stream, port -> value, mask, date
CHANNELS = "channels"  # channel -> root state, generation, flood group, flood lanes
STAGES = tuple(f"stage{slot}" for slot in range(SLOTS))  # state, first, last -> next state
LEAVES = "leaves"  # state -> group, lanes
GROUPS = "multicast_groups"  # group -> ports

DATED = (STREAMS, LINK_IDS, *SUBTAGS)
"""Their last parameter is the generation from which tags may rely on the entry."""
WIRING = (INLETS, OUTLETS, ROUTES, *DATED)
MATCHING = (CHANNELS, *STAGES, LEAVES)

STATE_DROP = 0
NO_CHANNEL = 0
UNDATED = 0
GROUP_OF_ALL_PORTS = 32767
LAST_SLOT_VALUE = 2**64 - 1
_LANE_BITS = 32
_LANE = 2**_LANE_BITS - 1


class Key(NamedTuple):
    table: str
    match: tuple[int, ...]
    priority: int = 0


Parameters: TypeAlias = tuple[int, ...]
Contents: TypeAlias = dict[Key, Parameters]


class Update(NamedTuple):
    kind: Literal["insert", "modify", "delete"]
    key: Key
    parameters: Parameters


def apply(contents: Contents, updates: Iterable[Update]) -> None:
    for kind, key, parameters in updates:
        if kind == "delete":
            del contents[key]
        else:
            contents[key] = parameters


def difference(present: Contents, wanted: Contents) -> list[Update]:
    updates = [Update("delete", key, ()) for key in present if key not in wanted]
    for key, parameters in wanted.items():
        if (old := present.get(key)) != parameters:
            updates.append(Update("insert" if old is None else "modify", key, parameters))
    return updates


def lanes_of(ports: Iterable[int]) -> int:
    """The mask that selects these ports in the switch's wide register."""
    return sum(_LANE << (port * _LANE_BITS) for port in set(ports))


def ports_of(lanes: int) -> list[int]:
    ports = range(lanes.bit_length() // _LANE_BITS + 1)
    return [port for port in ports if lanes >> (port * _LANE_BITS) & _LANE]

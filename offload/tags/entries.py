"""The entries by which a switch forwards on tags. None of them is for a subscription."""

from collections.abc import Sequence

from wiresift.offload import tables
from wiresift.offload.tables import Contents, Key
from wiresift.offload.tags.bloom import CANDIDATES, VIRTUAL_LINKS_ON_A_PORT, VirtualLink, link_ids
from wiresift.offload.tags.membership import Encoding, Match
from wiresift.offload.topology import Port

_NEVER = Match(1, 0, 0)


def bloom_entries(ports: Sequence[Port], virtual: Sequence[VirtualLink]) -> Contents:
    """For all of a switch's ports, so that a backup path or a new route needs no more."""
    group = Key(tables.GROUPS, (tables.GROUP_OF_ALL_PORTS,))
    contents: Contents = {group: tuple(sorted(port.number for port in ports))}
    for port in ports:
        for candidate in range(CANDIDATES):
            ids = link_ids(port, virtual, candidate)
            ids += ids[:1] * (1 + VIRTUAL_LINKS_ON_A_PORT - len(ids))
            contents[Key(tables.LINK_IDS, (candidate, port.number))] = (*ids, tables.UNDATED)
    return contents


def membership_entries(stream: int, ports: Sequence[Port], encoding: Encoding[Port]) -> Contents:
    """One match for each port of the stream's tree, in the table of its sub-tag."""
    contents: Contents = {}
    for port in ports:
        pairs = zip(tables.SUBTAGS, encoding.subtags, strict=False)
        found = ((table, subtag.matches[port]) for table, subtag in pairs if port in subtag.matches)
        table, match = next(found, (tables.SUBTAGS[0], _NEVER))
        contents[Key(table, (stream, port.number))] = (match.value, match.mask, tables.UNDATED)
    return contents

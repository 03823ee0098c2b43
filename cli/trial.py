"""Tries a filter on a topic's recent records, and says what may be wrong with its fields."""

import difflib
import json
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress

from wiresift.clients.cluster import EARLIEST, LATEST, Cluster, Read, Topic
from wiresift.filters import keys
from wiresift.filters.aggregates import Aggregate
from wiresift.filters.diagram import branches
from wiresift.filters.fields import Field, Source
from wiresift.filters.filter import Filter
from wiresift.filters.limits import MAX_BATCH_BYTES
from wiresift.filters.matcher import Matcher, extractor
from wiresift.native.fetch import tally
from wiresift.native.log import unpack

MAX_PARTITIONS = 64
MAX_BYTES = 64 << 20
_NAMED_RECORDS, _NAMED_DEPTH = 50, 8
_KINDS = {
    keys.FALSE: "a boolean",
    keys.TRUE: "a boolean",
    keys.COMPOUND: "an object or an array",
    keys.NUMBER: "a number",
    keys.STRING: "text",
}

Piece = tuple[int, int, bytes]
"""A partition, the first offset that counts, and batches."""


async def recent(cluster: Cluster, topic: Topic, count: int) -> list[Piece]:
    """About so many of the latest records, from the fullest partitions. Raises `KafkaError`."""
    indexes = range(len(topic.leaders))
    starts = await cluster.offsets(topic, dict.fromkeys(indexes, EARLIEST))
    ends = await cluster.offsets(topic, dict.fromkeys(indexes, LATEST))
    sizes = +Counter({index: ends[index] - starts[index] for index in indexes})
    chosen, pieces, room = sizes.most_common(MAX_PARTITIONS), [], MAX_BYTES
    for index, size in chosen:
        offset = ends[index] - min(size, -(-count // len(chosen)))
        while offset < ends[index] and room > 0:
            if not isinstance(
                read := (await cluster.fetch(topic, {index: offset}, 500))[index], Read
            ):
                raise read
            if read.end <= offset:
                break
            pieces.append((index, offset, read.batches))
            offset, room = read.end, room - len(read.batches)
    return pieces


def findings(filter_: Filter, pieces: Sequence[Piece]) -> Iterator[tuple[str, str]]:
    """Rows of a title and a sentence. Raises `BatchError`."""
    totals = filter_.windows.fields if filter_.windows else ()
    operands = (each.operand for each in totals if isinstance(each, Aggregate) and each.operand)
    fields = list(dict.fromkeys([*filter_.fields, *operands]))
    tables, finder = Matcher([filter_]).snapshot(), extractor(fields)
    rows: list[list[bytes]] = []
    matches = unreadable = 0
    for partition, start, data in (each for each in pieces if each[2]):
        rows += (row for at, row in finder.keys(data, partition, MAX_BATCH_BYTES) if at >= start)
        end = tally([data], start)[1]
        while start < end:
            scan = tables.scan(data, partition, start)
            matches += scan.counts.get(filter_.key, 0)
            start, unreadable = scan.end_offset, unreadable + scan.unreadable
    if not rows:
        yield "Tried:", "on nothing, as the topic has no records"
        return
    before = ", before the tests of windows" if filter_.windows else ""
    yield (
        "Tried:",
        f"{matches:,} of {len(rows):,} recent records match ({matches / len(rows):.2%}){before}",
    )
    if unreadable:
        name = filter_.format.name if filter_.format else "JSON"
        yield "Warning:", f"{unreadable:,} values cannot be read as {name}: is the format right?"
    for index, field in enumerate(fields):
        kinds = {_KINDS[row[index][:1]] for row in rows if row[index] != keys.NULL}
        if not kinds:
            close = difflib.get_close_matches(str(field).lower(), names := _names(pieces), n=1)
            close = [names[each] for each in close if names[each] != str(field)]
            hint = f"; did you mean {close[0]}?" if close else ""
            yield "Warning:", f"{field} never appears, or is always null{hint}"
        elif (compared := _compared_kinds(filter_, field)) and not kinds & compared:
            has, wants = " or ".join(sorted(kinds)), " or ".join(sorted(compared))
            yield "Warning:", f"{field} is always {has}, but the filter compares it with {wants}"


def _compared_kinds(filter_: Filter, field: Field) -> set[str]:
    """Of the constants in the filter. The shortest keys only part one kind from the next."""
    nodes = (node for node in branches(filter_.root) if filter_.fields[node.level] == field)
    cuts = (cut for node in nodes for cut in node.cuts if len(cut) > 1 and not field.address)
    return {_KINDS[cut[:1]] for cut in cuts if cut[:1] in (keys.NUMBER, keys.STRING)}


def _names(pieces: Sequence[Piece]) -> dict[str, str]:
    """The headers and the JSON fields of some records, by their spelling in lower case."""
    fields: list[Field] = []
    for _, start, data in pieces[:_NAMED_RECORDS]:
        for *_, value, headers in unpack(data, start)[:_NAMED_RECORDS]:
            fields += (Field(Source.HEADER, (name,)) for name, _ in headers)
            with suppress(ValueError, RecursionError):
                fields += (
                    Field(Source.CONTENT, path) for path in _paths(json.loads(value or b""), ())
                )
    return {str(field).lower(): str(field) for field in fields}


def _paths(value: object, path: tuple[str | int, ...]) -> Iterator[tuple[str | int, ...]]:
    members = dict(enumerate(value[:1])) if isinstance(value, list) else value
    for step, member in (
        members.items() if isinstance(members, dict) and len(path) < _NAMED_DEPTH else ()
    ):
        yield (*path, step)
        yield from _paths(member, (*path, step))

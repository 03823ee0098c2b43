"""The directory that `wiresift compile` writes and `wiresift load` reads, version 1."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from finsy.proto import p4i, p4r
from google.protobuf import text_format

from wiresift.filters.diagram import EMPTY, Branch, Node
from wiresift.filters.text_file import TextFileError, read_text
from wiresift.offload.compiler.compilation import Compilation
from wiresift.offload.compiler.p4info import describe
from wiresift.offload.compiler.picture import draw
from wiresift.offload.compiler.source import write_source
from wiresift.offload.program import EntryError, Program
from wiresift.offload.tables import GROUPS, Contents, Key

FORMAT = 1
SOURCE, P4INFO = "program.p4", "program.p4info.txtpb"
ENTRIES, GROUP_FILE, REPORT, PICTURE = "entries.txtpb", "groups.txtpb", "report.json", "diagram.svg"
_UPDATES_AT_ONCE = 10_000


def report(compilation: Compilation) -> dict[str, Any]:
    tables = [
        {
            "name": table.name,
            "match": "range" if any(match == "range" for _, _, match in table.keys) else "exact",
            "key_bits": sum(bits for _, bits, _ in table.keys),
            "entries": compilation.used[table.name],
            "size": table.size,
        }
        for table in compilation.tables()
    ]

    def entries(match: str) -> int:
        return sum(compilation.used[str(each["name"])] for each in tables if each["match"] == match)

    return {
        "format": FORMAT,
        "rules": compilation.lines.total(),
        "entries": entries("exact") + entries("range"),
        "multicast_groups": compilation.used[GROUPS],
        "exact_entries": entries("exact"),
        "range_entries": entries("range"),
        "register_cells": compilation.effects.cells,
        "states": sum(len(part.states) + (part.root is not EMPTY) for part in compilation.parts),
        "single_table_entries": sum(_paths(part.root, {}) for part in compilation.parts),
        "tables": tables,
    }


def _paths(node: Node[int], done: dict[Node[int], int]) -> int:
    """One table over all the fields needs an entry for each way through the diagram."""
    if not isinstance(node, Branch):
        return int(node is not EMPTY)
    if node not in done:
        done[node] = sum(_paths(child, done) for child in node.children)
    return done[node]


def write_directory(compilation: Compilation, out: Path) -> dict[str, Any]:
    """Returns the report, which is written last: without it the directory is not whole."""
    info, summary = describe(compilation), report(compilation)
    program, contents = Program(info, b""), compilation.contents
    out.mkdir(parents=True, exist_ok=True)
    (out / REPORT).unlink(missing_ok=True)
    files: dict[str, Iterable[str]] = {
        SOURCE: [write_source(compilation)],
        P4INFO: [str(info)],
        GROUP_FILE: _requests(program, contents, [k for k in contents if k.table == GROUPS]),
        ENTRIES: _requests(program, contents, [k for k in contents if k.table != GROUPS]),
        PICTURE: [draw(compilation)],
        REPORT: [json.dumps(summary, indent=2), "\n"],
    }
    for name, parts in files.items():
        with (out / name).open("w", encoding="utf-8") as file:
            file.writelines(parts)
    return summary


def _requests(program: Program, contents: Contents, keys: list[Key]) -> Iterator[str]:
    yield "# proto-file: p4/v1/p4runtime.proto\n# proto-message: p4.v1.WriteRequest\n"
    keys.sort()
    for start in range(0, len(keys), _UPDATES_AT_ONCE):
        request = p4r.WriteRequest()
        for key in keys[start : start + _UPDATES_AT_ONCE]:
            program.encode(request.updates.add(type=p4r.Update.INSERT).entity, key, contents[key])
        yield str(request)


def read_directory(out: Path) -> tuple[p4i.P4Info, Contents]:
    """Raises `TextFileError`."""
    try:
        if (version := json.loads(read_text(out / REPORT))["format"]) != FORMAT:
            raise TextFileError(f"{out} is of format {version}, and this release reads {FORMAT}")
        info = text_format.Parse(read_text(out / P4INFO), p4i.P4Info())
        program, contents = Program(info, b""), {}
        for name in GROUP_FILE, ENTRIES:
            for update in text_format.Parse(read_text(out / name), p4r.WriteRequest()).updates:
                contents[program.key(update.entity)] = program.parameters(update.entity)
    except (
        json.JSONDecodeError,
        LookupError,
        TypeError,
        text_format.ParseError,
        EntryError,
    ) as error:
        raise TextFileError(f"{out} is damaged, so compile it again: {error}") from None
    return info, contents

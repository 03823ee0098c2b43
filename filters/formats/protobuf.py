"""Protobuf schemas, compiled by protoc and reduced to what reading a message takes."""

import re
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from enum import IntEnum
from pathlib import Path
from typing import Any, TypeAlias

from wiresift.filters.errors import excerpt
from wiresift.filters.formats.shapes import Kind, SchemaError, Shape
from wiresift.native.matching import Decoder

Graph: TypeAlias = dict[str, list[Any]]
"""`messages`, the first of them the root, and `enums`. An enum is its numbers with their names.

A message is its fields: name, number, type as in descriptor.proto, the index of its message or
enum, its `_Form`, and the numbers of the others in its oneof.
"""

_MAIN = "wiresift.schema.proto"
_IMPORT = re.compile(r"\w[\w.-]*(/\w[\w.-]*)*", re.ASCII)
_WARNING = re.compile(r"^W\d{4} |warning", re.IGNORECASE)
_PROTOC_SECONDS = 20
_BOOL, _STRING, _GROUP, _MESSAGE, _BYTES, _ENUM = 8, 9, 10, 11, 12, 14


class _Form(IntEnum):
    IMPLICIT = 0
    OPTIONAL = 1
    REPEATED = 2
    MAP = 3


def compile_proto(text: str, message: str | None, imports: Mapping[str, str]) -> Graph:
    """Without `message`, the file's first. It may import `imports` and the well-known types."""
    from google.protobuf import descriptor_pb2, descriptor_pool

    pool = descriptor_pool.DescriptorPool()
    for file in descriptor_pb2.FileDescriptorSet.FromString(_protoc({**imports, _MAIN: text})).file:
        pool.Add(file)
    main = pool.FindFileByName(_MAIN)
    found: list[Any] = list(main.message_types_by_name.values())
    for each in found:
        found += each.nested_types
    chosen = [each for each in found if message in (None, each.name, each.full_name)]
    if not chosen:
        names = ", ".join(each.full_name for each in found) or "none"
        raise SchemaError(
            f"the schema has no message {excerpt(message or '')}; it has {names:.300}"
        )
    return _reduce(chosen[0])


def _protoc(files: Mapping[str, str]) -> bytes:
    with tempfile.TemporaryDirectory() as name:
        for relative, text in files.items():
            try:
                if not _IMPORT.fullmatch(relative):
                    raise OSError
                (path := Path(name, "in", relative)).parent.mkdir(parents=True, exist_ok=True)
                path.write_text(text, "utf-8", "replace")
            except OSError:
                raise SchemaError(f"{excerpt(relative)} is not a name for an import") from None
        command = [sys.executable, "-m", "grpc_tools.protoc", "-Iin", "--include_imports", "-oout"]
        try:
            done = subprocess.run(
                [*command, f"in/{_MAIN}"], cwd=name, capture_output=True, timeout=_PROTOC_SECONDS
            )
        except subprocess.TimeoutExpired:
            raise SchemaError("the Protobuf schema takes too long to compile") from None
        if done.returncode:
            lines = done.stderr.decode(errors="replace").splitlines()
            first = next((line for line in lines if not _WARNING.search(line)), "protoc failed")
            problem = first.removeprefix("in/").replace(f"{_MAIN}:", "line ")
            raise SchemaError(f"the Protobuf schema is not valid: {problem:.300}")
        return Path(name, "out").read_bytes()


def _reduce(root: Any) -> Graph:
    messages, enums = [root], list[Any]()

    def index(known: list[Any], wanted: Any) -> int:
        if wanted not in known:
            known.append(wanted)
        return known.index(wanted)

    def row(field: Any) -> list[Any]:
        target, form = 0, _Form.OPTIONAL if field.has_presence else _Form.IMPLICIT
        if field.message_type:
            target = index(messages, field.message_type)
        elif field.enum_type:
            target = index(enums, field.enum_type)
        if field.is_repeated:
            is_map = field.message_type and field.message_type.GetOptions().map_entry
            form = _Form.MAP if is_map else _Form.REPEATED
        elif field.containing_type.GetOptions().map_entry:
            form = _Form.IMPLICIT
        oneof = field.containing_oneof.fields if field.containing_oneof else ()
        rivals = [each.number for each in oneof if each != field]
        return [field.name, field.number, field.type, target, form, rivals]

    rows = [[row(each) for each in message.fields if each.type != _GROUP] for message in messages]
    return {"messages": rows, "enums": [[[v.number, v.name] for v in e.values] for e in enums]}


def decoder(graph: Graph, framed: bool) -> Decoder:
    messages: list[list[Any]] = [
        [(name.encode(), *rest) for name, *rest in fields] for fields in graph["messages"]
    ]
    enums = [[(number, name.encode()) for number, name in each] for each in graph["enums"]]
    return Decoder.protobuf(messages, enums, framed)


def shapes(graph: Graph) -> list[Shape]:
    found = [Shape() for _ in graph["messages"]]

    def add(shape: Shape) -> int:
        found.append(shape)
        return len(found) - 1

    def single(kind: int, target: int) -> int:
        if kind == _MESSAGE:
            return target
        if kind == _ENUM:
            return add(Shape({Kind.STRING}, symbols=[name for _, name in graph["enums"][target]]))
        if kind in (_STRING, _BYTES):
            return add(Shape({Kind.STRING, Kind.ADDRESS}))
        return add(Shape({Kind.BOOLEAN if kind == _BOOL else Kind.NUMBER}))

    for message, fields in zip(found.copy(), graph["messages"], strict=True):
        for name, _, kind, target, form, _ in fields:
            if form == _Form.MAP:
                message.members[name] = add(
                    Shape(values=single(*graph["messages"][target][1][2:4]))
                )
            elif form == _Form.REPEATED:
                message.members[name] = add(Shape(items=single(kind, target)))
            else:
                message.members[name] = single(kind, target)
    return found

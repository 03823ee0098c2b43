"""Avro schemas as a flat list of nodes, and a writer's schema resolved against a reader's."""

import json
from collections.abc import Sequence
from typing import Any, TypeAlias

from wiresift.filters.errors import excerpt
from wiresift.filters.formats.shapes import Kind, SchemaError, Shape

Nodes: TypeAlias = list[dict[str, Any]]
"""As Avro writes them, but with indexes in place of nested schemas. The first is the root."""
Native: TypeAlias = list[tuple[str, list[bytes], list[int]]]

_KINDS = {
    "boolean": {Kind.BOOLEAN},
    **{name: {Kind.NUMBER} for name in ("int", "long", "float", "double", "decimal")},
    **{name: {Kind.STRING, Kind.ADDRESS} for name in ("bytes", "string", "fixed")},
    "enum": {Kind.STRING},
}


def flatten(text: str, referenced: Sequence[str] = ()) -> Nodes:
    """`referenced` are the schemas whose types it names, each before those that need it."""
    from fastavro import parse_schema

    named: dict[str, Any] = {}
    try:
        *_, root = (parse_schema(json.loads(each), named) for each in (*referenced, text))
        flat = _Flat(named)
        flat.add(root)
    except json.JSONDecodeError as error:
        raise SchemaError(f"the Avro schema is not JSON: {error}") from None
    except Exception as error:  # fastavro has no one kind for a schema's mistakes.
        kind = "an unknown type " if type(error).__name__ == "UnknownType" else ""
        raise SchemaError(f"the Avro schema is not valid: {kind}{excerpt(str(error))}") from None
    return flat.nodes


class _Flat:
    def __init__(self, named: dict[str, Any]) -> None:
        self.nodes: Nodes = []
        self._named = named
        self._indexes: dict[str, int] = {}

    def add(self, schema: Any) -> int:
        if isinstance(schema, str):
            schema = self._named.get(schema, {"type": schema})
        elif isinstance(schema, list):
            schema = {"type": "union", "of": schema}
        kind = "record" if schema["type"] == "error" else schema["type"]
        is_decimal = schema.get("logicalType") == "decimal" and kind in ("bytes", "fixed")
        shared = not is_decimal and kind not in ("union", "array", "map")
        key = schema["name"] if kind in ("record", "enum", "fixed") else kind
        if shared and key in self._indexes:
            return self._indexes[key]
        index = len(self.nodes)
        self.nodes.append(node := {"type": "decimal" if is_decimal else kind})
        if shared:
            self._indexes[key] = index
        node |= {name: schema[name] for name in ("symbols", "size") if name in schema}
        if is_decimal:
            node["scale"] = int(schema.get("scale", 0))
        elif kind == "record":
            node["names"] = [n.rpartition(".")[2] for n in (key, *schema.get("aliases", ()))]
            node["fields"] = [self._field(each) for each in schema["fields"]]
        elif not shared:
            below = schema.get("of", [schema.get("items", schema.get("values"))])
            node["of"] = [self.add(each) for each in below]
        return index

    def _field(self, field: dict[str, Any]) -> dict[str, Any]:
        kept = {name: field[name] for name in ("name", "aliases", "default") if name in field}
        return kept | {"type": self.add(field["type"])}


def resolve(writer: Nodes, reader: Nodes) -> Native:
    """A field goes by the reader's name for it, and has the reader's default if it is missing."""
    records = {name: node for node in reader for name in node.get("names", ())}
    native: Native = []
    defaults: Native = []
    for index, node in enumerate(writer):
        names = [each.encode() for each in node.get("symbols", ())]
        numbers = [node[key] for key in ("scale", "size") if key in node] + node.get("of", [])
        if node["type"] == "record":
            fields = {field["name"]: field["type"] for field in node["fields"]}
            wanted = records.get(node["names"][0], {} if index else reader[0])
            renamed = {}
            for field in wanted.get("fields", ()):
                if field["name"] in fields:
                    continue
                if alias := next((a for a in field.get("aliases", ()) if a in fields), None):
                    renamed[alias] = field["name"]
                elif "default" in field:
                    fields[field["name"]] = len(writer) + len(defaults)
                    defaults.append(("default", [_default(field, reader)], []))
            names = [renamed.get(name, name).encode() for name in fields]
            numbers = list(fields.values())
        native.append((node["type"], names, numbers))
    return native + defaults


def _default(field: dict[str, Any], nodes: Nodes) -> bytes:
    value, node = field["default"], nodes[field["type"]]
    node = nodes[node["of"][0]] if node["type"] == "union" and node["of"] else node
    if node["type"] == "decimal" and isinstance(value, str):
        digits = int.from_bytes(value.encode("latin-1", "replace"), signed=True)
        return f"{digits}e-{node['scale']}".encode()
    return json.dumps(value).encode()


def shapes(nodes: Nodes) -> list[Shape]:
    return [
        Shape(
            _KINDS.get(node["type"], set()),
            {field["name"]: field["type"] for field in node.get("fields", ())},
            values=node["of"][0] if node["type"] == "map" else None,
            items=node["of"][0] if node["type"] == "array" else None,
            alternatives=node["of"] if node["type"] == "union" else (),
            symbols=node.get("symbols"),
        )
        for node in nodes
    ]

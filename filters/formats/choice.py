"""Turns what a user says of a format into a `Format`."""

import json
from typing import NamedTuple

from wiresift.filters.errors import excerpt
from wiresift.filters.formats import avro, binary, protobuf
from wiresift.filters.formats.format import FRAMED, JSON, Format, check_name, format_of
from wiresift.filters.formats.registry import Registered, Registry
from wiresift.filters.formats.shapes import SchemaError

MAX_LAYOUT_BYTES = 32_000
"""It must fit in one of Kafka's config values."""


class Choice(NamedTuple):
    name: str = JSON
    schema: str | None = None
    subject: str | None = None
    """Whose latest version is the schema. By default, the topic's name and `-value`."""
    message: str | None = None


def choose(choice: Choice, topic: str, registry: Registry | None) -> Format | None:
    """It blocks. Raises `SchemaError` or `RegistryError`."""
    name = choice.name.strip().lower()
    check_name(name)
    kind = name.removesuffix(FRAMED)
    if choice.message is not None and kind != "protobuf":
        raise SchemaError(f"only Protobuf has a message to choose, not {name}")
    if kind in (JSON, "itch"):
        if choice.schema is not None or choice.subject is not None:
            raise SchemaError(f"the format {name} takes no schema")
        return format_of(name)
    if name == "avro" + FRAMED and registry is None:
        raise SchemaError(f"{name} needs a schema registry, and registry.url is not set")
    _, text, references = _schema(choice, name, topic, registry)
    reduced: object
    if kind == "avro":
        reduced = avro.flatten(text, list(references.values()))
    elif kind == "protobuf":
        reduced = protobuf.compile_proto(
            text, choice.message and choice.message.strip(), references
        )
    else:
        reduced = binary.read_layout(text)
    if len(layout := json.dumps(reduced, separators=(",", ":"))) > MAX_LAYOUT_BYTES:
        raise SchemaError(f"the schema takes {len(layout)} bytes, of at most {MAX_LAYOUT_BYTES}")
    return format_of(name, layout)


def _schema(choice: Choice, name: str, topic: str, registry: Registry | None) -> Registered:
    kind = name.removesuffix(FRAMED)
    if choice.schema is not None:
        if choice.subject is not None:
            raise SchemaError("give either a schema or its subject, not both")
        return Registered(kind, choice.schema.lstrip("\ufeff"), {})
    if kind == "p4" or (choice.subject is None and kind == name):
        raise SchemaError(f"the format {name} needs a schema")
    if registry is None:
        raise SchemaError(f"give the schema for {name}, as registry.url is not set")
    subject = choice.subject.strip() if choice.subject else f"{topic}-value"
    if (found := registry.latest(subject)) is None:
        raise SchemaError(f'the registry has no subject "{excerpt(subject)}"')
    if found.kind != kind:
        raise SchemaError(f'the subject "{excerpt(subject)}" is {excerpt(found.kind)}, not {kind}')
    return found

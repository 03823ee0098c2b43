"""What a schema says of a value's fields, in one form for all formats."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from enum import StrEnum

from wiresift.filters.errors import FilterError, excerpt
from wiresift.filters.fields import Field, Source


class SchemaError(ValueError):
    """A schema or a format that cannot be used."""


class Kind(StrEnum):
    BOOLEAN = "true or false"
    NUMBER = "a number"
    STRING = "a string"
    ADDRESS = "an IP address"


@dataclass
class Shape:
    """Numbers are indexes of other shapes. The first shape is the value's."""

    kinds: set[Kind] = field(default_factory=set)
    members: dict[str, int] = field(default_factory=dict)
    values: int | None = None
    """Of a map, whose members may have any name."""
    items: int | None = None
    alternatives: Sequence[int] = ()
    symbols: Sequence[str] | None = None
    """Of an enum."""


def shapes_at(shapes: Sequence[Shape], wanted: Field) -> list[Shape]:
    """All that the field can be. Raises `FilterError` if that is nothing."""
    found = _expanded(shapes, [0])
    for depth, step in enumerate(wanted.path):
        if isinstance(step, int):
            below = [each.items for each in found]
        else:
            below = [each.members.get(step, each.values) for each in found]
        if all(index is None for index in below):
            names = sorted({name for each in found for name in each.members})
            close = get_close_matches(str(step)[:100], names, n=1)
            fix = f"it has {excerpt(', '.join(names))}" if names else "there is nothing below that"
            place = Field(Source.CONTENT, wanted.path[: depth + 1])
            message = f"the schema has no field {excerpt(str(place))}"
            raise FilterError(message, wanted.column, f"did you mean {close[0]}?" if close else fix)
        found = _expanded(shapes, [index for index in below if index is not None])
    return found


def _expanded(shapes: Sequence[Shape], indexes: list[int]) -> list[Shape]:
    every = dict.fromkeys(n for index in indexes for n in shapes[index].alternatives or [index])
    return [shapes[index] for index in every]

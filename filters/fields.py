"""Names the parts of a record that a filter can test."""

import re
from enum import StrEnum
from functools import total_ordering
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from wiresift.filters.formats.format import Format

NAME = r"[^\W\d]\w*"
HEADER_NAME = r"\w[\w.-]*"
RESERVED = frozenset({"and", "or", "not", "true", "false", "null"})
_AS_ADDRESS = " as address"

Step = str | int
"""A member of an object, or an index into an array."""


class Source(StrEnum):
    """Where a field is found. The native extractor knows these by their values."""

    CONTENT = "content"
    KEY = "key"
    VALUE = "value"
    HEADER = "header"
    TIMESTAMP = "timestamp"
    PARTITION = "partition"


@total_ordering
class Field:
    """`path` leads into the parsed value for `CONTENT`, and holds the name for `HEADER`.

    Fields compare by their canonical spelling, which `str` gives and the language reads back.
    With `address` it is another field, whose keys are those of `addresses`, and so it is with a
    `format`, which takes the place of JSON. `column` is where a filter's text has it, for errors.
    """

    __slots__ = ("_identity", "_spelling", "address", "column", "format", "path", "source")

    def __init__(
        self,
        source: Source,
        path: tuple[Step, ...] = (),
        address: bool = False,
        format_: "Format | None" = None,
        column: int = 1,
    ) -> None:
        self.source = source
        self.path = path
        self.address = address
        self.format = format_
        self.column = column
        self._spelling = _spell(source, path) + _AS_ADDRESS * address
        self._identity = f"{self._spelling}\0{format_.key}" if format_ else self._spelling

    @property
    def origin(self) -> str:
        """Its source, as the native extractor takes it."""
        return self.source.value + _AS_ADDRESS * self.address

    @property
    def is_text(self) -> bool:
        """Whether it can only be a string or null."""
        return self.source in (Source.KEY, Source.VALUE, Source.HEADER) and not self.address

    @property
    def is_integer(self) -> bool:
        """Whether every record has it, as an integer."""
        return self.source in (Source.TIMESTAMP, Source.PARTITION)

    def __str__(self) -> str:
        return self._spelling

    def __repr__(self) -> str:
        return f"<Field {self._spelling}>"

    def __hash__(self) -> int:
        return hash(self._identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Field) and self._identity == other._identity

    def __lt__(self, other: "Field") -> bool:
        return self._identity < other._identity


def _spell(source: Source, path: tuple[Step, ...]) -> str:
    if source is Source.HEADER:
        return "@header." + _quote(str(path[0]), HEADER_NAME)
    if source is not Source.CONTENT:
        return f"@{source}"
    steps = (f"[{step}]" if isinstance(step, int) else "." + _quote(step, NAME) for step in path)
    spelling = "".join(steps).removeprefix(".")
    return f"`{spelling}`" if spelling.lower() in RESERVED else spelling


def _quote(name: str, plain: str) -> str:
    return name if re.fullmatch(plain, name) else "`" + name.replace("`", "``") + "`"

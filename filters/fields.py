"""Names the parts of a record that a filter can test."""

import re
from enum import StrEnum
from functools import total_ordering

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
    With `address` it is another field, whose keys are those of `addresses`.
    """

    __slots__ = ("_spelling", "address", "path", "source")

    def __init__(self, source: Source, path: tuple[Step, ...] = (), address: bool = False) -> None:
        self.source = source
        self.path = path
        self.address = address
        self._spelling = _spell(source, path) + _AS_ADDRESS * address

    @property
    def origin(self) -> str:
        """All that identifies it but the path, as the native extractor takes it."""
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
        return hash(self._spelling)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Field) and self._spelling == other._spelling

    def __lt__(self, other: "Field") -> bool:
        return self._spelling < other._spelling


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

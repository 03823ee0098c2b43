"""Reads the TOML files that users type."""

import re
import tomllib
import unicodedata
from bisect import bisect_left
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from wiresift.filters.text_file import TextFileError, read_text

_LONGEST_VALUE_LINES = 100
_BARE_WORD = re.compile(r"[^=]*=\s*(?!(true|false)\b)[a-zA-Z/]")


class TomlError(ValueError):
    """Names the file, and what is wrong with it."""


def read_toml(file: Path) -> dict[str, object]:
    try:
        return tomllib.loads(text := read_text(file))
    except TextFileError as error:
        raise TomlError(str(error)) from None
    except tomllib.TOMLDecodeError as error:
        raise TomlError(f"{file} is not valid TOML: {error}{_hint(text, error)}") from None


def place_in(file: Path, path: Sequence[str | int]) -> str:
    """The file, and the line on which as much of the path as it has first appears."""
    with suppress(TextFileError, tomllib.TOMLDecodeError):
        lines = read_text(file).split("\n")
        depth = _depth(tomllib.loads("\n".join(lines)), path)

        def has_it(count: int) -> bool:
            # A value that spans lines is read to its end, and so is found at its first.
            for end in range(count, min(count + _LONGEST_VALUE_LINES, len(lines)) + 1):
                with suppress(tomllib.TOMLDecodeError):
                    return _depth(tomllib.loads("\n".join(lines[:end])), path) >= depth
            return True

        if depth:
            return f"{file}, line {bisect_left(range(len(lines) + 1), True, key=has_it)}"
    return str(file)


def _depth(value: Any, path: Sequence[str | int]) -> int:
    for depth, step in enumerate(path):
        if isinstance(value, list):
            value = dict(enumerate(value))
        if not isinstance(value, dict) or step not in value:
            return depth
        value = value[step]
    return len(path)


def _hint(text: str, error: tomllib.TOMLDecodeError) -> str:
    """Names a character that only looks right. The line is not shown: it may hold a password."""
    if place := re.search(r"line (\d+), column (\d+)", str(error)):
        number, column = map(int, place.groups())
        line = text.split("\n")[number - 1]
        found = line[column - 1 : column]
        if not found.isascii():
            return f": it has U+{ord(found):04X} {unicodedata.name(found, '')}".rstrip()
        if _BARE_WORD.match(line):
            return ": put text in quotes, and write true and false in lower case"
    return ""

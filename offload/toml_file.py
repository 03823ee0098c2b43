"""Reads the TOML files that users type."""

import re
import tomllib
import unicodedata
from pathlib import Path

from wiresift.filters.text_file import TextFileError, read_text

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

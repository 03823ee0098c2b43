"""Reads a file of JSON lines, gzipped or not, into memory."""

import codecs
import gzip
import io
import json
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NoReturn, TypeAlias

from wiresift.filters.text_file import TextFileError

MAX_FEED_BYTES = 256 << 20
MAX_RECORDS = 1_000_000
MAX_LINE_BYTES = 512 << 10

Line: TypeAlias = tuple[bytes, dict[str, object]]
"""A record's value, and its fields."""


def read_json_lines(file: Path) -> list[Line]:
    """Raises `TextFileError`."""
    try:
        with file.open("rb") as stored:
            zipped = stored.peek(2).startswith(b"\x1f\x8b")
            raw = gzip.GzipFile(fileobj=stored) if zipped else stored
            utf16 = raw.peek(2).startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
            encoding = ("utf-16", "strict") if utf16 else ("utf-8-sig", "surrogateescape")
            with io.TextIOWrapper(raw, *encoding) as text:
                records = list(_records(iter(lambda: text.readline(MAX_LINE_BYTES + 1), "")))
    except (OSError, EOFError, zlib.error) as error:
        raise TextFileError(
            f"cannot read {file}: {getattr(error, 'strerror', '') or error}"
        ) from None
    except (TextFileError, UnicodeError) as error:
        raise TextFileError(f"{file}: {error}") from None
    if not records:
        raise TextFileError(f"{file} has no records")
    return records


def _records(lines: Iterable[str]) -> Iterator[Line]:
    count = size = 0
    for line_number, line in enumerate(lines, 1):
        try:
            if len(line.encode()) > MAX_LINE_BYTES:
                raise ValueError(f"it is longer than {MAX_LINE_BYTES} bytes")
            if not (text := line.strip().lstrip("\ufeff")):
                continue
            if not isinstance(fields := json.loads(text, parse_constant=_refuse), dict):
                raise ValueError("each line must be one JSON object")
        except UnicodeEncodeError:
            raise TextFileError(
                f"line {line_number} is not UTF-8; save the file as UTF-8"
            ) from None
        except json.JSONDecodeError as error:
            place = f"line {line_number}, column {error.colno}"
            raise TextFileError(
                f"{place}: {error.msg}; each line must be one JSON object"
            ) from None
        except (ValueError, RecursionError) as error:
            raise TextFileError(f"line {line_number}: {error}") from None
        yield (value := text.encode()), fields
        count, size = count + 1, size + len(value)
        if count > MAX_RECORDS or size > MAX_FEED_BYTES:
            raise TextFileError(
                f"a feed may have {MAX_RECORDS:,} records and {MAX_FEED_BYTES >> 20} MiB at most;"
                f" keep the lines before {line_number}"
            )


def _refuse(word: str) -> NoReturn:
    raise ValueError(f"JSON has no {word}")

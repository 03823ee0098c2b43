"""Reads the text files that users type: settings, schemas, specifications and rules."""

import codecs
from pathlib import Path


class TextFileError(ValueError):
    """Names the file, and why it cannot be read."""


def read_text(file: Path) -> str:
    """As editors save it: UTF-8 or UTF-16, perhaps with a byte-order mark, and any line ends."""
    try:
        raw = file.read_bytes()
        utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = raw.decode("utf-16" if utf16 else "utf-8-sig")
    except OSError as error:
        raise TextFileError(f"cannot read {file}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise TextFileError(f"{file} is not UTF-8 text at line {line}: save it as UTF-8") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")

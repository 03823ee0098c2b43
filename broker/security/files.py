"""Reads certificates, keys and passwords from files, as editors and shells save them."""

import codecs
import re
from pathlib import Path

from wiresift.broker.security.settings import SecurityError, UserSettings

MAX_FILE_BYTES = 4 << 20

_BLOCK = re.compile(r"-----BEGIN ([A-Z0-9 ]+)-----((?:(?!-----).)*)-----END \1-----", re.DOTALL)
_DER_SEQUENCE = b"\x30\x82"
_JAVA_KEYSTORE = b"\xfe\xed\xfe\xed"


def password_of(settings: UserSettings, section: str) -> str:
    if settings.password_file is not None:
        return read_password(settings.password_file, f"{section}.password_file")
    return settings.password.get_secret_value() if settings.password else ""


def read_password(path: Path, setting: str) -> str:
    """The file's one line. A space at either end may or may not be meant, so it is refused."""
    try:
        password = _decode(_read(path, setting), "strict").strip("\r\n")
    except UnicodeError:
        raise SecurityError(f"{setting}: {path} is not UTF-8 text") from None
    if "\n" in password or "\r" in password:
        raise SecurityError(f"{setting}: {path} has more than one line")
    if password != password.strip():
        raise SecurityError(f"{setting}: the password in {path} begins or ends with a space")
    return password


def read_pem(path: Path, setting: str, label: str) -> list[str]:
    """The blocks whose label ends in `label`, in the strict form that OpenSSL reads.

    Given the file itself, OpenSSL would pass over a block that is indented or follows a stray
    byte-order mark, and serve an incomplete chain without a word.
    """
    raw = _read(path, setting)
    if raw.startswith((_DER_SEQUENCE, _JAVA_KEYSTORE)):
        raise SecurityError(f"{setting}: {path} is DER, PKCS #12 or JKS: convert it to PEM")
    text = _decode(raw, "replace")
    blocks = _BLOCK.findall(text)
    if len(blocks) != text.count("-----BEGIN "):
        raise SecurityError(f"{setting}: {path} has a BEGIN line without its END line")
    wanted = [_tidy(name, body) for name, body in blocks if name.endswith(label)]
    if not wanted:
        raise SecurityError(f"{setting}: there is no PEM {label.lower()} in {path}")
    if not all(block.isascii() for block in wanted):
        raise SecurityError(f"{setting}: a {label.lower()} in {path} is damaged")
    return wanted


def _tidy(name: str, body: str) -> str:
    lines = [line.strip() for line in body.splitlines()]
    # Keys encrypted in the older way have headers, which an empty line must follow.
    headers = [line for line in lines if ":" in line]
    data = "".join(word for line in lines if ":" not in line for word in line.split())
    rows = [data[at : at + 64] for at in range(0, len(data), 64)]
    body = "\n".join([*headers, "", *rows] if headers else rows)
    return f"-----BEGIN {name}-----\n{body}\n-----END {name}-----\n"


def _read(path: Path, setting: str) -> bytes:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise SecurityError(f"{setting}: cannot read {path}: {error.strerror}") from None
    if len(raw) > MAX_FILE_BYTES:
        raise SecurityError(f"{setting}: {path} is over {MAX_FILE_BYTES} bytes")
    return raw


def _decode(raw: bytes, errors: str) -> str:
    utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return raw.decode("utf-16" if utf16 else "utf-8-sig", errors)

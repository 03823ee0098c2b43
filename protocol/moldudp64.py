"""Nasdaq's MoldUDP64 1.00: numbered messages, several to a datagram."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

END_OF_SESSION = 0xFFFF
MAX_COUNT = END_OF_SESSION - 1
_HEADER = struct.Struct(">10sQH")


class Packet(NamedTuple):
    session: str
    """With its padding."""
    sequence: int
    """That of the first message. Without messages, that of the next one to come."""
    messages: Sequence[bytes]
    ends_session: bool = False


def decode(datagram: bytes) -> Packet | None:
    """`None` for anything else. The format has no magic number, so every length must add up."""
    if len(datagram) < _HEADER.size:
        return None
    padded, sequence, count = _HEADER.unpack_from(datagram)
    session = padded.decode("latin-1")
    if not (session.isascii() and session_name(session).isprintable()):
        return None
    messages, at, size = [], _HEADER.size, len(datagram)
    for _ in range(0 if count == END_OF_SESSION else count):
        start = at + 2
        if start > size:
            return None
        at = start + (datagram[at] << 8 | datagram[at + 1])
        messages.append(datagram[start:at])
    return Packet(session, sequence, messages, count == END_OF_SESSION) if at == size else None


def session_name(session: str) -> str:
    return session.strip(" \0")


def request(session: str, sequence: int, count: int) -> bytes:
    """Asks a re-request server to send messages again."""
    return _HEADER.pack(session.encode(), sequence, min(count, MAX_COUNT))

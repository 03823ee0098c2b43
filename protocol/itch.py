"""The framing of Nasdaq TotalView-ITCH 5.0 files: each message after a length of two bytes."""

from collections.abc import Callable, Iterator

# fmt: off
LENGTHS = {ord(kind): length for kind, length in {
    "S": 12, "R": 39, "H": 25, "Y": 20, "L": 26, "V": 35, "W": 12, "K": 28, "J": 35, "h": 21,
    "A": 36, "F": 40, "E": 31, "C": 36, "X": 23, "D": 19, "U": 35, "P": 44, "Q": 40, "B": 19,
    "I": 50, "N": 20, "O": 48,
}.items()}
# fmt: on
"""The bytes of each type of message, with the type's own byte."""

_READ_BYTES = 64 << 10


def nanoseconds(message: bytes) -> int | None:
    """Since midnight in New York. Every type of message has it in the same place."""
    return int.from_bytes(message[5:11]) if len(message) >= 11 else None


def begins_file(head: bytes) -> bool:
    return (
        len(head) > 2 and head[2] in LENGTHS and int.from_bytes(head[:2]) in (0, LENGTHS[head[2]])
    )


def read_messages(read: Callable[[int], bytes]) -> Iterator[list[bytes]]:
    """The messages that each `read` completes. Raises `ValueError` after the last sound one.

    Some writers leave the lengths zero, and then the type tells. A type that is newer than
    `LENGTHS` passes if it has a length.
    """
    data, passed = b"", 0
    while more := read(_READ_BYTES):
        data += more
        messages, at, size, problem = [], 0, len(data), None
        while at + 2 < size:
            stated, kind = data[at] << 8 | data[at + 1], data[at + 2]
            length = LENGTHS.get(kind)
            if length is None and not (0 < stated < 256 and bytes([kind]).isalpha()):
                problem = f"no ITCH 5.0 message begins with {data[at : at + 3].hex(' ')}"
                break
            if length and stated not in (0, length):
                problem = f"a message of type {chr(kind)} has {length} bytes, not {stated}"
                break
            end = at + 2 + (length or stated)
            if end > size:
                break
            messages.append(data[at + 2 : end])
            at = end
        data, passed = data[at:], passed + at
        if messages:
            yield messages
        if problem:
            raise ValueError(f"it is damaged at byte {passed:,}: {problem}")
    # An empty message marks the end of a session.
    if data not in (b"", b"\0\0"):
        raise ValueError(f"it ends inside the message at byte {passed:,}")

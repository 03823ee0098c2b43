"""The digest by which our switches report a port's volume. It is in no program's P4Info."""

from enum import IntEnum
from typing import NamedTuple, Self

from finsy.proto import p4d, p4r

DIGEST_ID = 0x17575301
"""Its last byte is the version."""


class Level(IntEnum):
    NORMAL = 0
    LOW = 1
    HIGH = 2


class Volume(NamedTuple):
    port: int
    level: Level
    bytes_per_second: int
    average: int

    def encode(self) -> p4d.P4Data:
        members = (p4d.P4Data(bitstring=each.to_bytes(8).lstrip(b"\0") or b"\0") for each in self)
        return p4d.P4Data(struct=p4d.P4StructLike(members=members))

    @classmethod
    def decode(cls, data: p4d.P4Data) -> Self:
        """Raises `ValueError`."""
        port, level, now, average = (int.from_bytes(each.bitstring) for each in data.struct.members)
        if port > 511:
            raise ValueError(f"there is no port {port}")
        return cls(port, Level(level), now, average)


def subscription() -> p4r.Update:
    entity = p4r.Entity(digest_entry=p4r.DigestEntry(digest_id=DIGEST_ID))
    return p4r.Update(type=p4r.Update.INSERT, entity=entity)

from collections.abc import Sequence

def validate(
    data: bytes | bytearray | memoryview,
    keyed: bool,
    limit: int,
    earliest: int = ...,
    latest: int = ...,
) -> tuple[int, list[tuple[int, int | None]]]:
    """Check one produced batch that unpacks to at most `limit` bytes, or raise BatchError.

    Returns its greatest timestamp, and the first 10,000 records that the topic refuses: each
    one's index, with None for a missing key or with a timestamp outside earliest..latest.
    """

def checksum(head: bytes, rest: bytes | bytearray | memoryview) -> int:
    """The CRC-32C of the two parts together."""

def select(
    data: bytes | memoryview, offset: int, end: int, max_bytes: int, gaps_until: int | None = None
) -> tuple[int, int, int]:
    """Start, stop and next offset of the sound batches that overlap offset..end.

    They take up to `max_bytes`, but at least one is chosen. It stops at a cut or damaged batch,
    and at a gap in the offsets unless `gaps_until` gives the end of a compacted segment.
    """

def resume(data: bytes | memoryview, offset: int, end: int) -> int | None:
    """The position of the first sound batch, at any byte, that begins within offset..end."""

def find_time(data: bytes, offset: int, timestamp: int) -> tuple[int, int] | None:
    """Offset and timestamp of the first record from `offset` on that is not before `timestamp`."""

def unpack(
    data: bytes, offset: int
) -> list[tuple[int, int, bytes | None, bytes | None, list[tuple[str, bytes | None]]]]:
    """Offset, timestamp, key, value and headers of a scan's records from `offset` on."""

class KeyMap:
    """Each key's last offset. `aborted` lists (producer id, first offset, marker offset)."""

    def add(self, data: bytes, aborted: Sequence[tuple[int, int, int]]) -> int:
        """Note the keys of `data` and return how many keys are known."""

    def retain(
        self, data: bytes, aborted: Sequence[tuple[int, int, int]], horizon: int
    ) -> tuple[bytes, bool]:
        """What survives, and whether it holds tombstones or markers, which go below `horizon`."""

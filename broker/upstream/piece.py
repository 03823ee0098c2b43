"""One partition's part of an upstream reply, indexed so that any reader can be cut a slice."""

from array import array
from bisect import bisect_left, bisect_right
from typing import NamedTuple

from wiresift.broker.log.batches import is_commit
from wiresift.protocol.batches import CONTROL, TRANSACTIONAL, spans
from wiresift.protocol.errors import ErrorCode, KafkaError

_MAGIC_AT = 16
# Roughly what Python spends on a piece, and on a batch's place in its index.
_PIECE_BYTES = 600
_BATCH_BYTES = 24


class Step(NamedTuple):
    """A batch of a transaction."""

    producer: int
    offset: int
    commits: bool | None
    """`None` unless it is the marker."""


class Piece:
    """Everything that a partition has in start..end."""

    __slots__ = ("_bases", "_ends", "_positions", "data", "end", "start")

    def __init__(self, start: int, data: bytes, steps: list[Step]) -> None:
        """Adds to `steps`. Raises `KafkaError` if the first batch is of an old format."""
        self.start = self.end = start
        self._bases, self._ends, self._positions = array("q"), array("q"), array("q", (0,))
        for at, until, base, end, attributes, _, producer in spans(data):
            if data[at + _MAGIC_AT] != 2 or until <= at:
                break
            self.end = max(self.end, end)
            if attributes & TRANSACTIONAL:
                commits = is_commit(data, at) if attributes & CONTROL else None
                steps.append(Step(producer, base, commits))
            elif attributes & CONTROL:
                break  # A gap marker, always last. Each of our clients gets its own, or none.
            self._bases.append(base)
            self._ends.append(end)
            self._positions.append(until)
        if self.end == start and len(data) > _MAGIC_AT and data[_MAGIC_AT] != 2:
            raise KafkaError(
                ErrorCode.UNSUPPORTED_FOR_MESSAGE_FORMAT,
                f"The records at offset {start} are in a format from before Kafka 0.11",
            )
        self.data = data[: self._positions[-1]]

    @property
    def size_bytes(self) -> int:
        return len(self.data) + _PIECE_BYTES + _BATCH_BYTES * len(self._bases)

    @property
    def reaches_back(self) -> bool:
        """Whether its first batch begins before it does."""
        return bool(self._bases) and self._bases[0] < self.start

    def cut(self, offset: int, max_bytes: int, end: int, at_least: int) -> tuple[bytes, int]:
        """Whole batches from the one that holds `offset`, and the offset that follows them."""
        bases, positions = self._bases, self._positions
        first, stop = bisect_right(self._ends, offset), bisect_left(bases, end)
        if first >= stop:
            return b"", min(self.end, end)
        fits = max(bisect_right(positions, positions[first] + max_bytes) - 1, first + at_least)
        if fits < stop:
            return self.data[positions[first] : positions[fits]], bases[fits]
        after = max(min(self.end, end), self._ends[stop - 1])
        return self.data[positions[first] : positions[stop]], after

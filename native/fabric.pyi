from collections.abc import Sequence
from typing import TypeAlias, final

from wiresift.native.matching import Extractor

SLOTS: int
NO_EPOCH: int
"""The leader epoch of an origin's own log, which has one leader for good."""

_Address: TypeAlias = tuple[str, int]
_Way: TypeAlias = Sequence[tuple[int, Sequence[int]] | None]
"""The flags and the slots of each copy of a record. `None` leaves it to the switches' tables."""
_Tagging: TypeAlias = tuple[int, bool, Sequence[_Way], Sequence[int]]
"""The origin's generation, whether to use its backup stream, ways, and each record's way.

Transaction markers and watermarks take the first way.
"""

def slot(key: bytes, hashed: bool) -> int:
    """The 64 bits that stand for a field's key in a datagram."""

@final
class Publisher:
    """Numbers datagrams of up to `size` bytes, from `sequence` + 1, and queues them."""

    def __new__(
        cls, stream: int, epoch: int, sequence: int, size: int, key: bytes | None
    ) -> Publisher: ...
    @property
    def unreadable(self) -> int:
        """Values that could not be read, of the records that came without a tagging."""
    def __len__(self) -> int: ...
    def publish(
        self,
        channel: tuple[int, int, Extractor, int],
        partition: int,
        data: bytes,
        limit: int,
        leader_epoch: int = ...,
        tagging: _Tagging | None = None,
    ) -> None:
        """`channel` is its id, the topic's tag, the slots' fields and a bit for each hashed slot.

        Raises BatchError, perhaps after queueing some records.
        """

    def mark(
        self,
        channel: int,
        topic: int,
        marks: Sequence[tuple[int, int, int, int, bool, bool]],
        leader_epoch: int = ...,
        tagging: _Tagging | None = None,
    ) -> None:
        """Each mark is partition, position, start offset, high watermark, skipped and held."""

    def send(self, socket: int, to: _Address, most: int) -> int:
        """Sends up to `most` queued datagrams and returns their bytes."""

    def take(self, most: int) -> list[bytes]:
        """As `send`, for a caller that carries the datagrams itself."""

@final
class Run:
    """Every record in start..end that the switch meant for this port."""

    topic: int
    partition: int
    epoch: int
    leader_epoch: int
    """Of the Kafka leader whose log the origin read."""
    start: int
    end: int
    generations: tuple[int, int]
    """The least and the greatest generation of the tables that decided on the range."""
    batches: bytes
    records: int
    watermark: tuple[int, int, bool] | None
    """Start offset, high watermark, and whether an open transaction holds the position back."""

@final
class Receiver:
    def __new__(cls, key: bytes | None) -> Receiver: ...
    def receive(self, datagram: bytes) -> None: ...
    def drain(self, socket: int, switch: _Address) -> None:
        """Receives what has arrived from `switch`, without waiting."""

    def runs(self) -> list[Run]:
        """Those since the last call, in order for each partition."""

    def forget(self) -> None:
        """Trusts nothing that came before."""

    def counts(self) -> dict[str, int]: ...

from collections.abc import Sequence
from typing import final

from typing_extensions import Buffer

MAX_JSON_DEPTH: int

@final
class Extractor:
    """Finds fields in records. Each field is (source, path); `None` leaves a slot always null."""

    def __new__(cls, fields: Sequence[tuple[str, Sequence[bytes | int]] | None]) -> Extractor: ...
    def keys(
        self, data: Buffer, partition: int, max_batch_bytes: int
    ) -> list[tuple[int, list[bytes]]]:
        """Each record's offset and the key of each field. For inspection: it is not fast."""

@final
class State:
    """One immutable state of the matching tables.

    A record that reaches it matches the filters whose keys are in `accepts`, and goes on along
    every edge (slot, bounds, state) whose bounds hold the key in that slot. Bounds ascend, and
    alternately open and close a range.
    """

    def __new__(
        cls, accepts: Sequence[str], edges: Sequence[tuple[int, Sequence[bytes], State]]
    ) -> State: ...

@final
class Scan:
    """What one pass over some batches found."""

    @property
    def end_offset(self) -> int:
        """Every offset from the start up to this one is decided. Go on from here."""
    @property
    def batches(self) -> dict[str, bytes]:
        """Batches, transaction markers included, for each filter key that matched a record."""
    @property
    def markers(self) -> bytes:
        """The transaction markers alone: the output of every filter that `batches` lacks."""
    @property
    def counts(self) -> dict[str, int]:
        """Matching records for each key in `batches`."""
    @property
    def records(self) -> int:
        """Records examined, without markers."""
    @property
    def unreadable(self) -> int:
        """Values that had to be parsed and were not JSON. Tombstones do not count."""

def scan(
    extractor: Extractor,
    root: State,
    data: Buffer,
    partition: int,
    offsets: tuple[int, int],
    limits: tuple[int, int, bool],
) -> Scan:
    """`offsets` is (start, end).

    `limits` is the bytes of all output, those of one unpacked batch, and whether to check CRCs.
    """

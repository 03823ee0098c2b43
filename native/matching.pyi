from collections.abc import Sequence
from typing import TypeAlias, final

from typing_extensions import Buffer

MAX_JSON_DEPTH: int

_AvroNodes: TypeAlias = Sequence[tuple[str, Sequence[bytes], Sequence[int]]]

@final
class Decoder:
    """Reads values of one format. The modules of `wiresift.filters.formats` make its arguments."""

    @staticmethod
    def framed_json() -> Decoder: ...
    @staticmethod
    def avro(nodes: _AvroNodes | None) -> Decoder:
        """Without nodes, each value names its schema, which the decoder must `learn`."""
    @staticmethod
    def protobuf(
        messages: Sequence[Sequence[tuple[bytes, int, int, int, int, Sequence[int]]]],
        enums: Sequence[Sequence[tuple[int, bytes]]],
        framed: bool,
    ) -> Decoder: ...
    @staticmethod
    def binary(headers: Sequence[object], states: Sequence[object]) -> Decoder: ...
    def missing(self) -> list[int]:
        """Ids that scans have stopped at."""
    def learn(self, schema_id: int, nodes: _AvroNodes | None) -> None:
        """Without nodes, values with this id are unreadable."""
    def forget(self, schema_id: int) -> None: ...

@final
class Extractor:
    """Finds fields in records.

    A field is its source, its path, and its decoder's index unless it is JSON. `None` leaves a
    slot always null.
    """

    def __new__(
        cls,
        fields: Sequence[tuple[str, Sequence[bytes | int], int | None] | None],
        decoders: Sequence[Decoder],
    ) -> Extractor: ...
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
        """Values that had to be parsed and could not be. Tombstones do not count."""

@final
class Windows:
    """The totals of one partition's windows, up to `position`.

    An aggregate is its function, its operand's slot and its length in milliseconds. With `since`,
    it must be given every record of that time's windows and of all later ones.
    """

    def __new__(
        cls,
        operands: Extractor,
        tests: State,
        aggregates: Sequence[tuple[str, int, int]],
        position: int,
        since: int | None,
    ) -> Windows: ...
    @property
    def position(self) -> int: ...
    def advance(
        self, data: bytes, partition: int, end: int, deliver: bool
    ) -> tuple[bytes, int | None]:
        """Counts the records up to `end`, and to `deliver` gives batches of those that pass.

        It then stops at a record whose windows it does not know, and gives its timestamp too.
        """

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

def match_sets(
    extractor: Extractor, root: State, data: bytes, partition: int, max_batch_bytes: int
) -> tuple[list[list[int]], list[int], int]:
    """The distinct sets of filter keys that records match, and which each record but markers does.

    Last comes the count of unreadable values. Raises BatchError.
    """

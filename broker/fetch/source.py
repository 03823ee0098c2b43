"""What Fetch needs from a partition, wherever its records come from."""

from collections.abc import Awaitable, Callable, Sequence
from typing import NamedTuple, Protocol

from wiresift.protocol.errors import ErrorCode, KafkaError
from wiresift.protocol.fields import Buffer, TopicKey

NO_EPOCH = -1
ANY_SIZE = 2**31


class Wake(Protocol):
    def __call__(self, size_bytes: int = ANY_SIZE, /) -> None:
        """A source that knows how much is new says so, which spares reads that would fall short."""


class Chunk(NamedTuple):
    """Everything that a partition has from the offset asked for up to `end_offset`."""

    batches: Sequence[Buffer]
    """Each holds one or more whole batches."""
    end_offset: int
    aborted: Sequence[tuple[int, int]] = ()
    """For a committed read: producer id and first offset of the aborted transactions in it."""


class PartitionSource(Protocol):
    """One object for each partition of a topic or view, for as long as it exists."""

    @property
    def start_offset(self) -> int: ...

    @property
    def end_offset(self) -> int:
        """The high watermark."""

    @property
    def stable_offset(self) -> int: ...

    @property
    def leader_epoch(self) -> int:
        """`NO_EPOCH` accepts any that a client names."""

    @property
    def sparse(self) -> bool:
        """Whether a chunk may end far past its last batch, as a view's does."""

    def read(self, offset: int, max_bytes: int, committed_only: bool) -> Chunk | Awaitable[Chunk]:
        """Never blocks. The first batch is the one that holds `offset`, and may exceed `max_bytes`.

        A chunk that ends at `offset` means that there is nothing yet. Raises `KafkaError`.
        """

    def watch(self, callback: Wake) -> Callable[[], None]:
        """Calls back when a read may give more batches, or an error. Returns what stops that."""


Resolver = Callable[[TopicKey, int], PartitionSource]
"""Finds a partition that one client may read, or raises `KafkaError`."""


def check_leader_epoch(claimed: int, actual: int) -> None:
    if claimed not in (NO_EPOCH, actual) and actual != NO_EPOCH:
        stale = claimed < actual
        raise KafkaError(ErrorCode.FENCED_LEADER_EPOCH if stale else ErrorCode.UNKNOWN_LEADER_EPOCH)

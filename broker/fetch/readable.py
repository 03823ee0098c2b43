"""What readers need of a partition's records: a local log, or a stretch of an upstream one."""

from collections.abc import Callable, Sequence
from typing import Protocol

from wiresift.protocol.fields import Buffer


class ReadableLog(Protocol):
    """Reads raise `KafkaError`, and return whole batches with the offset that follows them."""

    @property
    def start_offset(self) -> int: ...

    @property
    def stable_offset(self) -> int: ...

    @property
    def end_offset(self) -> int: ...

    @property
    def written_offset(self) -> int:
        """The greatest offset that a reader may ask for."""

    @property
    def closed(self) -> bool: ...

    @property
    def compaction_mark(self) -> object:
        """Is another object once compaction may have removed records."""

    def is_warm(self, offset: int) -> bool:
        """Whether this offset may be read and scanned on the event loop."""

    def read(self, offset: int, max_bytes: int, end: int) -> tuple[bytes, int]: ...

    def read_checked(self, offset: int, max_bytes: int, end: int) -> tuple[Buffer, int]:
        """With CRCs checked. It blocks, and is safe in any thread."""

    async def read_cold(self, offset: int, max_bytes: int, end: int) -> tuple[bytes, int]: ...

    def aborted(self, start: int, end: int) -> Sequence[tuple[int, int, int]]:
        """Producer id, first offset and marker offset of those that reach into start..end."""

    def watch(self, callback: Callable[[], None]) -> Callable[[], None]: ...

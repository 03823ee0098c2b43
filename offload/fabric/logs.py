"""What the origin needs of the partitions that it publishes."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol, TypeAlias
from uuid import UUID

from wiresift.native.fabric import NO_EPOCH


class Sampled(Protocol):
    """Reads raise `KafkaError`, and return whole batches with the offset that follows them."""

    @property
    def start_offset(self) -> int: ...

    @property
    def end_offset(self) -> int: ...

    async def read_cold(self, offset: int, max_bytes: int, end: int) -> tuple[bytes, int]: ...


class Log(Sampled, Protocol):
    @property
    def stable_offset(self) -> int: ...

    def is_warm(self, offset: int) -> bool: ...

    def read(self, offset: int, max_bytes: int, end: int) -> tuple[bytes, int]: ...

    def aborted(self, start: int, end: int) -> Sequence[object]: ...

    def watch(self, callback: Callable[[], None]) -> Callable[[], None]: ...


class Followed(NamedTuple):
    log: Log
    leader_epoch: int = NO_EPOCH


Logs: TypeAlias = Callable[[UUID], Sequence[Sampled]]
"""A topic's partitions. It has none if it is gone, or may not enter the fabric."""
Share: TypeAlias = Callable[[UUID], Mapping[int, Followed]]
"""Those of a topic's partitions that this origin is to publish, and can read now."""


def whole(logs: Callable[[UUID], Sequence[Log]]) -> Share:
    """The share of an origin that holds the log."""
    return lambda topic: dict(enumerate(map(Followed, logs(topic))))

"""What `subscribe` takes and gives."""

from dataclasses import dataclass, field
from os import PathLike
from typing import NamedTuple


class SubscriptionError(Exception):
    """`code` is Kafka's error code if a broker refused, and otherwise `None`."""

    def __init__(self, message: str, code: int | None = None) -> None:
        super().__init__(message)
        self.code = code


class Record(NamedTuple):
    partition: int
    offset: int
    timestamp: int
    """In milliseconds since 1970."""
    key: bytes | None
    value: bytes | None
    headers: list[tuple[str, bytes | None]]


@dataclass(frozen=True, slots=True)
class SwitchPort:
    """A host in a topology file. One subscription at a time can use it."""

    topology: str | PathLike[str]
    name: str
    key: str | None = field(default=None, repr=False)
    """The origin's `fabric.key`, if it has one."""


@dataclass(frozen=True, slots=True)
class ValueFormat:
    """As a view's `wiresift.format`, with its schema's text or its subject in the registry."""

    name: str
    schema: str | None = field(default=None, kw_only=True)
    subject: str | None = field(default=None, kw_only=True)
    message: str | None = field(default=None, kw_only=True)

"""The records of the two control topics, version 1.

An edge asks for filters with `Request`s. The controller answers with `Certificate`s, which say for
which generations of the tables the switch delivers every match of a filter to that edge.
"""

from typing import Any, Literal, NamedTuple, Self
from uuid import UUID

from pydantic import BaseModel, ConfigDict, Field

from wiresift.filters.filter import Filter

SUBSCRIPTIONS_TOPIC = "__wiresift_subscriptions"
PLACEMENTS_TOPIC = "__wiresift_placements"

LEASE_S = 30.0
"""A request that is not repeated within this time lapses."""
MAX_SUBSCRIPTIONS = 10_000
"""Of one host."""


class _Message(BaseModel):
    # Later releases may add fields within a version.
    model_config = ConfigDict(frozen=True, extra="ignore", cache_strings="keys")

    version: Literal[1] = 1
    host: str = Field(max_length=64)
    topic: UUID

    def encode(self) -> bytes:
        return self.model_dump_json().encode()

    @classmethod
    def decode(cls, value: bytes) -> Self:
        """Raises `ValueError`."""
        return cls.model_validate_json(value)


class Request(_Message):
    filter: str
    key: str = Field(max_length=64)
    """The filter's canonical key, as the edge worked it out."""
    wanted: bool = True
    format: str = "json"
    layout: str = ""
    """The format's schema, in its reduced form."""

    @classmethod
    def of(cls, host: str, topic: UUID, filter_: Filter, *, wanted: bool) -> Self:
        form = filter_.format
        named: dict[str, Any] = {"format": form.name, "layout": form.layout} if form else {}
        return cls(
            host=host, topic=topic, filter=filter_.text, key=filter_.key, wanted=wanted, **named
        )

    @property
    def record_key(self) -> bytes:
        return f"{self.host}/{self.topic}/{self.key}".encode()


class Certificate(_Message):
    """What it says stays true for ever, so a late or a repeated one does no harm."""

    generation: int
    since: dict[str, int]
    """For each filter key, the first generation that covers it. `generation` is the last."""

    @property
    def record_key(self) -> bytes:
        return f"{self.host}/{self.topic}".encode()

    def covered(self, generations: tuple[int, int]) -> frozenset[str]:
        least, greatest = generations
        if greatest > self.generation:
            return frozenset()
        return frozenset(key for key, since in self.since.items() if since <= least)


class Interest(NamedTuple):
    """A filter on a topic, whichever hosts want it."""

    topic: UUID
    key: str


def topic_tag(topic: UUID) -> int:
    """Names the topic in datagrams."""
    return topic.int >> 64 ^ topic.int & 2**64 - 1

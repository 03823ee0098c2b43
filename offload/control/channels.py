"""The records of the channels topic, version 1: what the origins of a switch are to publish."""

import logging
from collections.abc import Iterable, Mapping
from typing import Literal, Self, TypeAlias
from uuid import UUID

from pydantic import BaseModel, ConfigDict, Field

from wiresift.filters import fields
from wiresift.filters.formats.format import format_of
from wiresift.native.fabric import SLOTS
from wiresift.offload.control.layout import Layout

log = logging.getLogger(__name__)

CHANNELS_TOPIC = "__wiresift_channels"

Channels: TypeAlias = Mapping[UUID, tuple[int, Layout]]
"""Each topic's channel id and layout."""


class _Strict(BaseModel):
    # An origin that overlooked a member would fill slots wrongly, and matches would be dropped.
    model_config = ConfigDict(frozen=True, extra="forbid")


class _Slot(_Strict):
    source: fields.Source
    path: tuple[int | str, ...] = ()
    address: bool = False
    format: str = "json"
    layout: str = ""

    @classmethod
    def of(cls, field: fields.Field) -> Self:
        named = {"format": field.format.name, "layout": field.format.layout} if field.format else {}
        return cls(source=field.source, path=field.path, address=field.address, **named)

    def field(self) -> fields.Field:
        return fields.Field(
            self.source, self.path, self.address, format_of(self.format, self.layout)
        )


class _Channel(_Strict):
    version: Literal[1]
    topic: UUID
    channel: int = Field(ge=1, lt=2**32)
    slots: tuple[_Slot | None, ...] = Field(max_length=SLOTS)
    hashed: int = Field(ge=0, lt=2**SLOTS)

    def layout(self) -> Layout:
        return Layout(tuple(slot.field() if slot else None for slot in self.slots), self.hashed)


def concerns(switch: str, key: bytes) -> bool:
    return key.startswith(f"{switch}/".encode())


def encode(switch: str, channels: Channels) -> dict[bytes, bytes]:
    """The key and the value of each record."""
    records = {}
    for topic, (number, layout) in channels.items():
        slots = tuple(_Slot.of(field) if field else None for field in layout.fields)
        channel = _Channel(
            version=1, topic=topic, channel=number, slots=slots, hashed=layout.hashed
        )
        if channel.layout() == layout:
            value = channel.model_dump_json(exclude_defaults=True)
            records[f"{switch}/{topic}".encode()] = value.encode()
    return records


def decode(values: Iterable[bytes]) -> Channels:
    """A topic whose record cannot be read is not published, and so edges fetch it."""
    channels = {}
    for value in values:
        try:
            channel = _Channel.model_validate_json(value)
            channels[channel.topic] = channel.channel, channel.layout()
        except (ValueError, IndexError):
            log.warning("A topic is not published, as this release cannot read %r", value[:200])
    return channels

"""The records of the channels topic, version 1: what the origins of a fabric are to publish."""

import logging
from collections.abc import Mapping
from typing import Annotated, Literal, Self
from uuid import UUID
from weakref import WeakValueDictionary

from pydantic import BaseModel, ConfigDict, Field

from wiresift.filters import fields
from wiresift.filters.filter import Filter, readable
from wiresift.filters.formats.format import Format, format_of
from wiresift.native.fabric import SLOTS
from wiresift.offload.control.layout import Layout
from wiresift.offload.control.ports import Order
from wiresift.offload.control.records import MAX_BATCH_BYTES
from wiresift.offload.routing.trees import Tree
from wiresift.offload.tags.membership import Encoding, Match, Subtag
from wiresift.offload.tags.tagger import SUBTAG_BITS, SUBTAGS, Codebook, Tagging, Wanted
from wiresift.offload.topology import Port

log = logging.getLogger(__name__)

CHANNELS_TOPIC = "__wiresift_channels"
MAX_ORDER_BYTES = MAX_BATCH_BYTES * 3 // 4

_Bits = Annotated[int, Field(ge=0, lt=2**SUBTAG_BITS)]
# Most filters of an order were in the last one.
_parsed = WeakValueDictionary[tuple[str, str, str], Filter]()


class _Strict(BaseModel):
    # An origin that overlooked a member would fill slots wrongly, and matches would be dropped.
    model_config = ConfigDict(frozen=True, extra="forbid")


class _Formatted(_Strict):
    format: str = "json"
    layout: str = ""


def _named(form: Format | None) -> dict[str, str]:
    return {"format": form.name, "layout": form.layout} if form else {}


class _Slot(_Formatted):
    source: fields.Source
    path: tuple[int | str, ...] = ()
    address: bool = False

    @classmethod
    def of(cls, field: fields.Field) -> Self:
        return cls(
            source=field.source, path=field.path, address=field.address, **_named(field.format)
        )

    def field(self) -> fields.Field:
        return fields.Field(
            self.source, self.path, self.address, format_of(self.format, self.layout)
        )


class _Filter(_Formatted):
    text: str
    hosts: tuple[str, ...]
    in_tables: bool

    @classmethod
    def of(cls, wanted: Wanted) -> Self:
        filter_, hosts, in_tables = wanted
        named = _named(filter_.format)
        return cls(text=filter_.text, hosts=tuple(sorted(hosts)), in_tables=in_tables, **named)

    def wanted(self, key: str) -> Wanted:
        spelling = self.text, self.format, self.layout
        if (filter_ := _parsed.get(spelling) or readable(*spelling)) is None or filter_.key != key:
            raise ValueError("the filter reads differently here")
        _parsed[spelling] = filter_
        return Wanted(filter_, frozenset(self.hosts), self.in_tables)


class _Book(_Strict):
    feeds: dict[str, Port | None]
    ends: dict[str, Port]
    subtags: tuple[tuple[int, _Bits, tuple[tuple[Port, _Bits, _Bits, _Bits], ...]], ...] = Field(
        (), max_length=SUBTAGS
    )
    backup: bool = False

    @classmethod
    def of(cls, book: Codebook) -> Self:
        subtags = tuple(
            (each.bits, each.empty, tuple((port, *match) for port, match in each.matches.items()))
            for each in (book.membership.subtags if book.membership else ())
        )
        feeds, ends = dict(book.tree.feeds), dict(book.tree.ends)
        return cls(feeds=feeds, ends=ends, subtags=subtags, backup=book.backup)

    def book(self) -> Codebook:
        ranks = {switch: rank for rank, switch in enumerate(self.feeds)}
        links = [(ranks[s], feed) for s, feed in self.feeds.items() if feed]
        links += ((len(ranks), end) for end in self.ends.values())
        if any(ranks.get(port.switch, rank) >= rank for rank, port in links):
            raise ValueError("it is not a tree")
        subtags = tuple(
            Subtag(bits, empty, {port: Match(*match) for port, *match in matches})
            for bits, empty, matches in self.subtags
        )
        tree = Tree(self.feeds, self.ends)
        return Codebook(tree, Encoding(subtags) if subtags else None, self.backup)


class _Tags(_Strict):
    generation: int = Field(ge=0, lt=2**64)
    filters: dict[str, _Filter]
    books: dict[str, _Book]
    virtual: tuple[tuple[Port, ...], ...]
    max_fill: float
    by_membership: bool

    @classmethod
    def of(cls, tagging: Tagging, generation: int) -> Self:
        return cls(
            generation=generation,
            filters={key: _Filter.of(each) for key, each in tagging.wanted.items()},
            books={origin: _Book.of(book) for origin, book in tagging.books.items()},
            virtual=tuple(tuple(sorted(link)) for link in tagging.virtual),
            max_fill=tagging.max_fill,
            by_membership=tagging.by_membership,
        )

    def tagging(self) -> Tagging:
        return Tagging(
            {key: each.wanted(key) for key, each in self.filters.items()},
            {origin: book.book() for origin, book in self.books.items()},
            tuple(map(frozenset, self.virtual)),
            self.max_fill,
            self.by_membership,
        )


class _Channel(_Strict):
    version: Literal[1]
    topic: UUID
    channel: int = Field(ge=0, lt=2**32)
    slots: tuple[_Slot | None, ...] = Field(max_length=SLOTS)
    hashed: int = Field(ge=0, lt=2**SLOTS)
    tags: _Tags | None = None

    def layout(self) -> Layout:
        return Layout(tuple(slot.field() if slot else None for slot in self.slots), self.hashed)


def concerns(fabric: str, key: bytes) -> bool:
    return key.startswith(f"{fabric}/".encode())


def encode(fabric: str, orders: Mapping[UUID, Order]) -> dict[bytes, bytes]:
    """The key and the value of each record. Edges fetch a topic whose order cannot be written."""
    records = {}
    for topic, (number, layout, tagging, generation) in orders.items():
        channel = _Channel(
            version=1,
            topic=topic,
            channel=number,
            slots=tuple(_Slot.of(field) if field else None for field in layout.fields),
            hashed=layout.hashed,
            tags=_Tags.of(tagging, generation) if tagging else None,
        )
        value = channel.model_dump_json(exclude_defaults=True).encode()
        if channel.layout() == layout and len(value) <= MAX_ORDER_BYTES:
            records[f"{fabric}/{topic}".encode()] = value
    return records


def decode(value: bytes) -> tuple[UUID, Order] | None:
    """A topic whose record cannot be read is not published, and so edges fetch it."""
    try:
        channel = _Channel.model_validate_json(value)
        tags = (channel.tags.tagging(), channel.tags.generation) if channel.tags else (None, 0)
        return channel.topic, Order(channel.channel, channel.layout(), *tags)
    except (ValueError, IndexError):
        log.warning("A topic is not published, as this release cannot read %r", value[:200])
        return None

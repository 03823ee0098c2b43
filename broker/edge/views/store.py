"""The definitions of all views, which every gateway reads from one compacted topic.

A view is written as an intent before its backing is made, and again with the backing's id. So a
gateway that sees a topic, and then finds no record of its name, knows that it is no view.
"""

import asyncio
import logging
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Literal
from uuid import UUID

from pydantic import BaseModel, ConfigDict

from wiresift.broker.edge.meaning import Meaning, Meanings
from wiresift.broker.topics.model import ViewDefinition
from wiresift.broker.upstream.cluster import Cluster
from wiresift.broker.upstream.own_topic import OwnTopic
from wiresift.broker.upstream.table import CONFIGS, Table
from wiresift.broker.upstream.topics import TopicState
from wiresift.protocol.errors import ErrorCode, KafkaError

log = logging.getLogger(__name__)

VIEWS_TOPIC = "__wiresift_views"
_MAX_SEEN_TOPICS = 500_000


class Record(BaseModel):
    # A gateway that overlooked a member could deliver the wrong records.
    model_config = ConfigDict(frozen=True, extra="forbid")

    version: Literal[1] = 1
    name: str
    definition: ViewDefinition
    source_id: UUID
    topic_id: UUID | None = None
    """Of the backing. Without it, this is an intent."""
    replaces: UUID | None = None
    """In an intent: the backing that is deleted because the source was made again."""

    @property
    def key(self) -> bytes:
        return f"{self.name}/{self.definition.seed}".encode()


@dataclass(frozen=True, eq=False)
class Stored:
    record: Record
    seen_at: float

    @property
    def name(self) -> str:
        return self.record.name

    @property
    def definition(self) -> ViewDefinition:
        return self.record.definition


class Store:
    def __init__(self, cluster: Cluster, replicas: int | None) -> None:
        self.table = Table(OwnTopic(cluster, VIEWS_TOPIC, CONFIGS, replicas), self._changed)
        self.by_id: dict[UUID, Stored] = {}
        self.names: dict[str, dict[bytes, Stored | None]] = {}
        """Each name's records. `None` is one that this release cannot read."""
        self.watchers: list[Callable[[str], None]] = []
        self._seen: set[UUID] = set()

    def __iter__(self) -> Iterator[Stored]:
        return (each for named in self.names.values() for each in named.values() if each)

    def find(self, name: str, topic_id: UUID) -> Stored | ErrorCode | None:
        """`None` for a plain topic, and an error while that is not known. `see` it first."""
        if (view := self.by_id.get(topic_id)) and view.name == name:
            return view
        others = self.names.get(name, {}).values()
        if topic_id not in self._seen or any(not v or not v.record.topic_id for v in others):
            return ErrorCode.LEADER_NOT_AVAILABLE
        return None

    async def see(self, topic_ids: Collection[UUID]) -> None:
        """Reads what was written before these topics were made, if it can."""
        if self._seen.issuperset(topic_ids):
            return
        try:
            await self.table.catch_up()
        except KafkaError:
            return
        if len(self._seen) > _MAX_SEEN_TOPICS:
            self._seen.clear()
        self._seen.update(topic_ids)

    async def interpret(self, topics: Collection[TopicState]) -> Meanings:
        await self.see([topic.id for topic in topics])
        meanings: Meanings = {}
        for topic in topics:
            if isinstance(view := self.find(topic.name, topic.id), Stored):
                meanings[topic.id] = Meaning(view.record.source_id, view, local=True, guarded=True)
            else:
                meanings[topic.id] = ErrorCode.NOT_LEADER_OR_FOLLOWER if view else Meaning(topic.id)
        return meanings

    async def put(self, record: Record) -> None:
        await self.table.write({record.key: record.model_dump_json(exclude_none=True).encode()})

    async def delete(self, *records: Record) -> None:
        await self.table.write({record.key: None for record in records})

    def _changed(self, key: bytes, value: bytes | None) -> None:
        name = key.decode(errors="replace").partition("/")[0]
        named = self.names.setdefault(name, {})
        if (old := named.pop(key, None)) and old.record.topic_id:
            self.by_id.pop(old.record.topic_id, None)
        if value is not None:
            named[key] = new = _read(key, value)
            if new and new.record.topic_id:
                self.by_id[new.record.topic_id] = new
        if not named:
            del self.names[name]
        for watcher in self.watchers:
            watcher(name)


def _read(key: bytes, value: bytes) -> Stored | None:
    try:
        if (record := Record.model_validate_json(value)).key == key:
            return Stored(record, asyncio.get_running_loop().time())
    except ValueError:
        pass
    log.error("The view %r is not served: this release cannot read its record", key[:300])
    return None

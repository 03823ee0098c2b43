"""Every topic and view of the broker, kept in a journal.

A view outlives its source. While no topic has the source's name the view is dormant: it keeps its
name and its definition, and is found again, with a new id, once there is such a topic.
"""

import asyncio
import base64
import logging
from collections.abc import Callable, Iterator, Mapping
from uuid import UUID, uuid4

from wiresift.broker.fetch.log_source import LogSource
from wiresift.broker.fetch.read_ahead import ReadAhead
from wiresift.broker.limits import Limits
from wiresift.broker.log import LogStore, PartitionLog, TopicConfig
from wiresift.broker.log.group_commit import GroupCommit
from wiresift.broker.topics.model import (
    Topic,
    TopicDefinition,
    View,
    ViewDefinition,
    check_name,
    check_partition,
    read_only,
    unknown_topic,
)
from wiresift.protocol.errors import ErrorCode, KafkaError
from wiresift.protocol.fields import TopicKey

log = logging.getLogger(__name__)

# Opening a partition takes the event loop's time. Kafka has the same bound.
MAX_NEW_PARTITIONS = 10_000


class Catalog:
    """A change takes effect at once, and may be acknowledged after `synced`."""

    def __init__(self, store: LogStore, limits: Limits) -> None:
        self._store = store
        self._limits = limits
        self._ahead = ReadAhead()
        self._journal = store.journal("catalog")
        self._by_name: dict[str, Topic | View] = {}
        self._by_id: dict[bytes, Topic | View] = {}
        self._definitions: dict[str, ViewDefinition] = {}
        self._view_names: dict[str, set[str]] = {}
        self._watchers: dict[object, Callable[[str], None]] = {}
        self._commit = GroupCommit(self._settle)
        self._changes = self._settled_changes = 0
        self._doomed: list[UUID] = []
        self.partitions = 0
        if "cluster" not in self._journal:
            self._write({"cluster": base64.urlsafe_b64encode(_new_id().bytes).rstrip(b"=")})
        self.cluster_id = self._journal["cluster"].decode()
        for key, value in list(self._journal.items()):
            kind, _, name = key.partition("/")
            if kind == "topic":
                self._open_topic(name, TopicDefinition.model_validate_json(value))
            elif kind == "view":
                self._open_view(name, ViewDefinition.model_validate_json(value))
            elif kind == "deleted":
                self._remove_logs(UUID(name))

    def __iter__(self) -> Iterator[Topic | View]:
        return iter(self._by_name.values())

    @property
    def definitions(self) -> Mapping[str, ViewDefinition]:
        """Of all views, the dormant ones too."""
        return self._definitions

    def topics(self) -> list[Topic]:
        return [entry for entry in self if isinstance(entry, Topic)]

    def views_of(self, topic: Topic) -> list[View]:
        entries = (self._by_name.get(name) for name in self._view_names.get(topic.name, ()))
        return [entry for entry in entries if isinstance(entry, View)]

    def find(self, name: str) -> Topic | View | None:
        return self._by_name.get(name)

    def by_id(self, topic_id: UUID) -> Topic | View | None:
        return self._by_id.get(topic_id.bytes)

    def by_key(self, key: TopicKey) -> Topic | View | None:
        return self._by_name.get(key) if isinstance(key, str) else self._by_id.get(key)

    def get(self, name: str) -> Topic | View:
        if (entry := self._by_name.get(name)) is None:
            raise unknown_topic(name)
        return entry

    def log(self, name: str, partition: int) -> PartitionLog:
        """The log that writes to this partition go to."""
        entry = self.get(name)
        if isinstance(entry, View):
            raise read_only(entry.name)
        check_partition(entry, partition)
        return entry.logs[partition]

    def identify(self, name: str) -> tuple[UUID, int] | None:
        """The id and the partition count."""
        entry = self._by_name.get(name)
        return (entry.id, entry.partitions) if entry else None

    def watch(self, callback: Callable[[str], None]) -> Callable[[], None]:
        """Calls back with each name that comes, changes or goes. Returns what stops that."""
        token = object()
        self._watchers[token] = callback

        def unwatch() -> None:
            self._watchers.pop(token, None)

        return unwatch

    async def synced(self) -> None:
        """In either durability mode: a power cut must not part a topic from its files."""
        if self._settled_changes < self._changes:
            await self._commit.wait()

    async def close(self) -> None:
        await self._commit.idle()

    def check_free(self, name: str) -> None:
        check_name(name)
        if name in self._by_name or name in self._definitions:
            kind = "View" if name in self._definitions else "Topic"
            raise KafkaError(ErrorCode.TOPIC_ALREADY_EXISTS, f"{kind} '{name}' already exists.")

    def check_room(self, new_partitions: int) -> None:
        if new_partitions > MAX_NEW_PARTITIONS:
            raise KafkaError(
                ErrorCode.POLICY_VIOLATION,
                f"One request may add at most {MAX_NEW_PARTITIONS} partitions to a topic",
            )
        if self.partitions + new_partitions > self._limits.max_partitions:
            raise KafkaError(
                ErrorCode.POLICY_VIOLATION,
                f"There are {self.partitions} partitions, and limits.max_partitions is "
                f"{self._limits.max_partitions}",
            )

    def check_room_for_view(self) -> None:
        if len(self._definitions) >= self._limits.max_views:
            raise KafkaError(
                ErrorCode.POLICY_VIOLATION,
                f"There are {len(self._definitions)} views, which is limits.max_views",
            )

    def config_with(self, overrides: Mapping[str, str | None]) -> TopicConfig:
        defaults = self._store.settings.topic_config
        return defaults.updated(overrides) if overrides else defaults

    def create_topic(self, name: str, partitions: int, overrides: Mapping[str, str]) -> Topic:
        self.check_free(name)
        self.check_room(partitions)
        return self._create(name, partitions, overrides)

    def ensure_internal(self, name: str, configs: Mapping[str, str]) -> Topic:
        """A control topic of one partition. Clients can neither make, alter nor delete it."""
        found = self.find(name)
        return found if isinstance(found, Topic) else self._create(name, 1, configs)

    def create_view(self, name: str, definition: ViewDefinition) -> None:
        if not isinstance(self.find(definition.effective_source), Topic):
            raise unknown_topic(definition.effective_source)
        self.add_view(name, definition)

    def add_view(self, name: str, definition: ViewDefinition) -> None:
        """Its source need not exist yet."""
        self.check_free(name)
        self.check_room_for_view()
        self._write({f"view/{name}": definition.model_dump_json().encode()})
        self._open_view(name, definition)
        log.info("Made the view %r on %r", name, definition.source)

    def grow(self, topic: Topic, partitions: int) -> None:
        self.check_room(partitions - topic.partitions)
        self._save(topic.name, topic.id, partitions, topic.overrides)
        self._open_logs(topic, partitions)
        for name in (topic.name, *self._view_names.get(topic.name, ())):
            self._announce(name)

    def configure(self, topic: Topic, overrides: Mapping[str, str]) -> None:
        config = self.config_with(overrides)
        self._save(topic.name, topic.id, topic.partitions, overrides)
        topic.overrides, topic.config = overrides, config
        for each in topic.logs:
            each.config = config
        self._announce(topic.name)

    def delete(self, name: str) -> None:
        entry = self.find(name)
        if isinstance(entry, Topic):
            # The note lets the next start remove the files, should we crash before that.
            self._write({f"topic/{name}": None, f"deleted/{entry.id}": b""})
            for view in self.views_of(entry):
                self._withdraw(view)
            self._withdraw(entry)
            self.partitions -= entry.partitions
            self._doomed.append(entry.id)
        elif name in self._definitions:
            self._write({f"view/{name}": None})
            source = self._definitions.pop(name).effective_source
            self._view_names[source].remove(name)
            if not self._view_names[source]:
                del self._view_names[source]
            if entry is not None:
                self._withdraw(entry)
        else:
            raise unknown_topic(name)
        log.info("Deleted %r", name)

    def _write(self, changes: Mapping[str, bytes | None]) -> None:
        self._journal.write(changes)
        self._changes += 1
        self._commit.request()

    async def _settle(self) -> None:
        changes, doomed = self._changes, len(self._doomed)
        await self._journal.flush()
        self._settled_changes = changes
        for _ in range(doomed):
            self._remove_logs(self._doomed.pop(0))

    def _create(self, name: str, partitions: int, overrides: Mapping[str, str]) -> Topic:
        self.config_with(overrides)
        topic = self._open_topic(name, self._save(name, _new_id(), partitions, overrides))
        log.info("Made the topic %r with %d partitions", name, partitions)
        return topic

    def _save(
        self, name: str, topic_id: UUID, partitions: int, overrides: Mapping[str, str]
    ) -> TopicDefinition:
        definition = TopicDefinition(id=topic_id, partitions=partitions, configs=dict(overrides))
        self._write({f"topic/{name}": definition.model_dump_json().encode()})
        return definition

    def _open_topic(self, name: str, definition: TopicDefinition) -> Topic:
        topic = Topic(name, definition.id, definition.configs, self.config_with(definition.configs))
        self._open_logs(topic, definition.partitions)
        self._publish(topic)
        for view_name in self._view_names.get(name, ()):
            self._publish(View(view_name, self._definitions[view_name], topic))
        return topic

    def _open_logs(self, topic: Topic, partitions: int) -> None:
        for index in range(topic.partitions, partitions):
            topic.logs.append(self._store.open(topic.id, index, topic.config))
            topic.sources.append(LogSource(topic.logs[-1], self._ahead))
            self.partitions += 1

    def _open_view(self, name: str, definition: ViewDefinition) -> None:
        self._definitions[name] = definition
        self._view_names.setdefault(definition.effective_source, set()).add(name)
        if isinstance(source := self.find(definition.effective_source), Topic):
            self._publish(View(name, definition, source))

    def _remove_logs(self, topic_id: UUID) -> None:
        self._store.delete(topic_id)
        self._journal.delete(f"deleted/{topic_id}")

    def _publish(self, entry: Topic | View) -> None:
        self._by_name[entry.name] = self._by_id[entry.id.bytes] = entry
        self._announce(entry.name)

    def _withdraw(self, entry: Topic | View) -> None:
        del self._by_name[entry.name], self._by_id[entry.id.bytes]
        self._announce(entry.name)

    def _announce(self, name: str) -> None:
        for callback in tuple(self._watchers.values()):
            callback(name)


async def recover_logs(store: LogStore) -> None:
    """Opens the logs ahead of a `Catalog`, with pauses in which the health routes answer."""
    for key, value in list(store.journal("catalog").items()):
        if key.startswith("topic/"):
            definition = TopicDefinition.model_validate_json(value)
            config = store.settings.topic_config.updated(definition.configs)
            for index in range(definition.partitions):
                store.open(definition.id, index, config)
                await asyncio.sleep(0)


def _new_id() -> UUID:
    # Kafka's tools print ids in base64, and would take one that begins with '-' for an option.
    while base64.urlsafe_b64encode((candidate := uuid4()).bytes).startswith(b"-"):
        pass
    return candidate

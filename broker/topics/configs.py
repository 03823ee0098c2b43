"""The configs of topics, views and the broker, as Kafka's admin calls show them."""

from collections.abc import Container
from enum import IntEnum
from typing import TYPE_CHECKING, NamedTuple

from wiresift.broker.log import TopicConfig
from wiresift.broker.topics.model import ViewDefinition
from wiresift.protocol import view_configs
from wiresift.protocol.address import Address

if TYPE_CHECKING:
    from wiresift.broker.settings import Settings


class Resource(IntEnum):
    TOPIC = 2
    BROKER = 4
    BROKER_LOGGER = 8
    CLIENT_METRICS = 16
    GROUP = 32


class Origin(IntEnum):
    TOPIC = 1
    SETTINGS = 4
    DEFAULT = 5


class Kind(IntEnum):
    BOOLEAN = 1
    STRING = 2
    INT = 3
    LONG = 5
    LIST = 7


class Entry(NamedTuple):
    name: str
    value: str
    origin: Origin
    kind: int = Kind.STRING
    read_only: bool = False


# The broker configs that give topics their defaults, where they are not "log." and the same name.
_BROKER_NAMES = {
    "max.message.bytes": "message.max.bytes",
    "segment.ms": "log.roll.ms",
    "segment.jitter.ms": "log.roll.jitter.ms",
    "segment.index.bytes": "log.index.size.max.bytes",
    "flush.messages": "log.flush.interval.messages",
    "flush.ms": "log.flush.interval.ms",
    "file.delete.delay.ms": "log.segment.delete.delay.ms",
    "delete.retention.ms": "log.cleaner.delete.retention.ms",
    "min.cleanable.dirty.ratio": "log.cleaner.min.cleanable.ratio",
    "min.compaction.lag.ms": "log.cleaner.min.compaction.lag.ms",
    "max.compaction.lag.ms": "log.cleaner.max.compaction.lag.ms",
}


def broker_name(name: str) -> str | None:
    """Of the broker config that is the default for this topic config."""
    if name.startswith((view_configs.PREFIX, "remote.", "leader.", "follower.")):
        return None
    if name.startswith(("compression.", "min.insync.", "unclean.")):
        return name
    return _BROKER_NAMES.get(name, f"log.{name}")


def topic_entries(
    settings: "Settings", config: TopicConfig, overridden: Container[str]
) -> list[Entry]:
    def origin(name: str) -> Origin:
        if name in overridden:
            return Origin.TOPIC
        return Origin.SETTINGS if name in settings.log.topic_defaults else Origin.DEFAULT

    return [
        Entry(name, value, origin(name), TopicConfig.kafka_type(name))
        for name, value in config.to_kafka().items()
    ]


def view_entries(definition: ViewDefinition, keys: Container[str] = ()) -> list[Entry]:
    """What made the view counts as set on it, so that tools which copy topics can copy it."""
    is_default = definition.format == view_configs.DEFAULT_FORMAT
    entries = [
        (view_configs.SOURCE, definition.source, Origin.TOPIC),
        (view_configs.FILTER, definition.filter, Origin.TOPIC),
        (view_configs.FORMAT, definition.format, Origin.DEFAULT if is_default else Origin.TOPIC),
        *((name, value, Origin.TOPIC) for name, value in definition.schema_configs.items()),
        (view_configs.EFFECTIVE_SOURCE, definition.effective_source, Origin.DEFAULT),
        (view_configs.EFFECTIVE_FILTER, definition.effective_filter, Origin.DEFAULT),
    ]
    if view_configs.LAYOUT in keys:
        entries.append((view_configs.LAYOUT, definition.layout, Origin.DEFAULT))
    return [Entry(*entry, read_only=True) for entry in entries]


def broker_entries(settings: "Settings", listener: Address, advertised: Address) -> list[Entry]:
    """Our settings under the names of their counterparts in Kafka."""
    defaults = settings.model_construct()
    unchanged = set(_own_entries(defaults, defaults.listen, defaults.listen))
    entries = [
        entry._replace(origin=Origin.DEFAULT) if entry in unchanged else entry
        for entry in _own_entries(settings, listener, advertised)
    ]
    for entry in topic_entries(settings, settings.log.topic_config, ()):
        if name := broker_name(entry.name):
            entries.append(entry._replace(name=name, read_only=True))
    return sorted(entries)


def _own_entries(settings: "Settings", listener: Address, advertised: Address) -> list[Entry]:
    security = settings.security
    scheme = ("SASL_" if security.sasl else "") + ("SSL" if security.tls else "PLAINTEXT")
    values = (
        ("advertised.listeners", f"{scheme}://{advertised}", Kind.LIST),
        ("auto.create.topics.enable", str(settings.topics.auto_create).lower(), Kind.BOOLEAN),
        ("broker.id", settings.node_id, Kind.INT),
        ("connections.max.idle.ms", int(settings.limits.idle_timeout_seconds * 1000), Kind.LONG),
        ("default.replication.factor", 1, Kind.INT),
        ("delete.topic.enable", "true", Kind.BOOLEAN),
        ("fetch.max.bytes", settings.limits.max_fetch_bytes, Kind.INT),
        ("group.initial.rebalance.delay.ms", settings.groups.initial_rebalance_delay_ms, Kind.INT),
        ("group.max.session.timeout.ms", settings.groups.max_session_timeout_ms, Kind.INT),
        ("group.min.session.timeout.ms", settings.groups.min_session_timeout_ms, Kind.INT),
        ("listeners", f"{scheme}://{listener}", Kind.LIST),
        ("log.dirs", settings.data_dir.absolute(), Kind.LIST),
        ("max.connections", settings.limits.max_connections, Kind.INT),
        ("node.id", settings.node_id, Kind.INT),
        ("num.partitions", settings.topics.default_partitions, Kind.INT),
        ("offsets.retention.minutes", settings.groups.offset_retention_ms // 60_000, Kind.INT),
        ("socket.request.max.bytes", settings.limits.max_request_bytes, Kind.INT),
        ("transaction.max.timeout.ms", settings.transactions.max_timeout_ms, Kind.INT),
    )
    return [Entry(name, str(value), Origin.SETTINGS, kind, True) for name, value, kind in values]

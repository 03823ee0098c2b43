"""Topics and views, and the form in which the catalog stores them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from uuid import UUID, uuid5

from pydantic import BaseModel, ConfigDict

from wiresift.broker.fetch.log_source import LogSource
from wiresift.broker.log import PartitionLog, TopicConfig
from wiresift.broker.security.authorizer import CONTROL_TOPIC_PREFIX
from wiresift.filters.filter import Filter
from wiresift.filters.formats.format import format_of
from wiresift.protocol.errors import ErrorCode, KafkaError
from wiresift.protocol.view_configs import DEFAULT_FORMAT

MAX_NAME_LENGTH = 249
NAME = re.compile(rf"(?!\.\.?$)[a-zA-Z0-9._-]{{1,{MAX_NAME_LENGTH}}}")
# Tools take topics of these names for Kafka's own, and would misread ours.
_KAFKA_INTERNAL = ("__consumer_offsets", "__transaction_state", "__share_group_state")


class TopicDefinition(BaseModel):
    model_config = ConfigDict(frozen=True)

    id: UUID
    partitions: int
    configs: dict[str, str]


class ViewDefinition(BaseModel):
    """`source` and `filter` are as given. A view on a view is resolved once, when it is made."""

    # A release that overlooked a member could deliver the wrong records.
    model_config = ConfigDict(frozen=True, extra="forbid")

    seed: UUID
    source: str
    filter: str
    effective_source: str
    effective_filter: str
    format: str = DEFAULT_FORMAT
    layout: str = ""
    """The schema in its reduced form."""
    schema_configs: dict[str, str] = {}
    """As given."""
    stateful: bool = False

    def compile(self) -> Filter:
        """Raises `FilterError` or `SchemaError`. It may take a second, so use a thread."""
        return Filter.parse(self.effective_filter, format_of(self.format, self.layout))


@dataclass(eq=False, slots=True)
class Topic:
    name: str
    id: UUID
    overrides: Mapping[str, str]
    config: TopicConfig
    logs: list[PartitionLog] = field(default_factory=list)
    sources: list[LogSource] = field(default_factory=list)

    @property
    def partitions(self) -> int:
        return len(self.logs)

    @property
    def internal(self) -> bool:
        return self.name.startswith(CONTROL_TOPIC_PREFIX)


class View:
    """A definition bound to the present topic of its source's name."""

    __slots__ = ("definition", "id", "name", "source")
    internal = False

    def __init__(self, name: str, definition: ViewDefinition, source: Topic) -> None:
        self.name = name
        self.definition = definition
        self.source = source
        # Offsets mean something else in a source that was made again, so the id changes with it.
        self.id = uuid5(definition.seed, str(source.id))

    @property
    def partitions(self) -> int:
        return self.source.partitions


def is_reserved(name: str) -> bool:
    return name.startswith(CONTROL_TOPIC_PREFIX) or name in _KAFKA_INTERNAL


def check_name(name: str) -> None:
    """Raises unless a client may give this name to a new topic or view."""
    if not NAME.fullmatch(name):
        raise KafkaError(
            ErrorCode.INVALID_TOPIC_EXCEPTION,
            f"{name[:300]!r} is not a topic name: use 1 to {MAX_NAME_LENGTH} of the characters "
            "a-z, A-Z, 0-9, '.', '_' and '-', and not '.' or '..' alone",
        )
    if is_reserved(name):
        raise KafkaError(ErrorCode.INVALID_TOPIC_EXCEPTION, f"The name {name!r} is reserved")


def unknown_topic(name: str) -> KafkaError:
    return KafkaError(ErrorCode.UNKNOWN_TOPIC_OR_PARTITION, f"There is no topic {name[:300]!r}")


def check_partition(entry: Topic | View, partition: int) -> None:
    if not 0 <= partition < entry.partitions:
        raise KafkaError(
            ErrorCode.UNKNOWN_TOPIC_OR_PARTITION, f"{entry.name!r} has no partition {partition}"
        )


def log_of(entry: Topic | View, partition: int) -> PartitionLog:
    check_partition(entry, partition)
    return (entry.source if isinstance(entry, View) else entry).logs[partition]


def read_only(name: str) -> KafkaError:
    # Not the source's name: a client may be allowed a view without knowing that.
    return KafkaError(
        ErrorCode.INVALID_TOPIC_EXCEPTION,
        f"{name!r} is a view, which is read-only: write to its source topic instead",
    )


def not_growable(name: str) -> KafkaError:
    return KafkaError(
        ErrorCode.INVALID_TOPIC_EXCEPTION,
        f"{name!r} is a view and has its source's partitions: add them to the source",
    )

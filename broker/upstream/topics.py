"""What Metadata says of topics, in the form in which the gateway keeps it."""

from collections.abc import Collection, Iterable
from itertools import zip_longest
from typing import NamedTuple, TypeAlias
from uuid import UUID

from wiresift.protocol.errors import ErrorCode, KafkaError
from wiresift.protocol.fields import TopicKey
from wiresift.protocol.messages import MetadataRequest, MetadataResponse

METADATA_VERSION = 12
"""The first that finds a topic by its id."""
NO_LEADER = -1


class Leader(NamedTuple):
    node: int
    epoch: int


class PartitionState(NamedTuple):
    leader: Leader
    replicas: list[int]
    in_sync: list[int]
    offline: list[int]


class TopicState(NamedTuple):
    id: UUID
    name: str
    internal: bool
    partitions: list[PartitionState]
    operations: Collection[int]
    """What whoever asked may do with it."""

    def leader(self, index: int) -> Leader | None:
        return self.partitions[index].leader if 0 <= index < len(self.partitions) else None

    def updated(self, other: "TopicState") -> "TopicState":
        """A broker that lags must not take a partition back to an earlier leader."""
        partitions = [
            new if old is None or (new and new.leader.epoch >= old.leader.epoch) else old
            for old, new in zip_longest(self.partitions, other.partitions)
        ]
        return other._replace(partitions=partitions)


Found: TypeAlias = dict[TopicKey, TopicState | ErrorCode]
"""For each topic that was asked for, what it is or why that is not known."""


def metadata_requests(keys: Collection[TopicKey]) -> list[MetadataRequest]:
    """Kafka takes either names or ids in one request. Without keys, it lists only its brokers."""
    wanted = MetadataRequest.MetadataRequestTopic
    by_name = [wanted(name=key) for key in keys if isinstance(key, str)]
    by_id = [
        wanted(topic_id=UUID(bytes=k), name=None) for k in keys if isinstance(k, bytes) and any(k)
    ]
    return [
        MetadataRequest(
            topics=topics, allow_auto_topic_creation=False, include_topic_authorized_operations=True
        )
        for topics in list(filter(None, (by_name, by_id))) or [[]]
    ]


def found_in(replies: Iterable[MetadataResponse], keys: Collection[TopicKey]) -> Found:
    answers: dict[TopicKey | None, TopicState | ErrorCode] = {}
    for reply in replies:
        for topic in reply.topics:
            answer = ErrorCode(topic.error_code) if topic.error_code else _state(topic)
            answers[topic.name] = answers[topic.topic_id.bytes if topic.topic_id else None] = answer
    unknown = {str: ErrorCode.UNKNOWN_TOPIC_OR_PARTITION, bytes: ErrorCode.UNKNOWN_TOPIC_ID}
    return {key: answers.get(key, unknown[type(key)]) for key in keys}


def existing(found: Found, key: TopicKey) -> TopicState:
    if isinstance(state := found[key], TopicState):
        return state
    if state == ErrorCode.UNKNOWN_TOPIC_OR_PARTITION:
        raise KafkaError(state, f"There is no topic {key[:300]!r}")
    raise KafkaError(state)


def check(code: int, subject: str, message: str | None = None) -> None:
    if code:
        raise KafkaError(ErrorCode(code), f"{subject}: {message or ErrorCode(code).name}")


def _state(topic: MetadataResponse.MetadataResponseTopic) -> TopicState:
    partitions = [
        PartitionState(
            Leader(each.leader_id, each.leader_epoch),
            each.replica_nodes,
            each.isr_nodes,
            each.offline_replicas,
        )
        for each in sorted(topic.partitions, key=lambda each: each.partition_index)
    ]
    operations = topic.authorized_operations or ()
    return TopicState(topic.topic_id, topic.name or "", topic.is_internal, partitions, operations)

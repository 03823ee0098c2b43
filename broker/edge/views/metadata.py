"""Metadata and DescribeTopicPartitions: a view has its source's partitions, leaders and epochs."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from wiresift.broker.edge.client import Call
from wiresift.broker.edge.views.service import Views
from wiresift.broker.edge.views.store import Stored
from wiresift.broker.security.authorizer import CONTROL_TOPIC_PREFIX
from wiresift.broker.upstream.topics import NO_LEADER, Found, PartitionState, TopicState
from wiresift.protocol.errors import ErrorCode, KafkaError
from wiresift.protocol.messages import (
    DescribeTopicPartitionsResponse,
    MetadataRequest,
    MetadataResponse,
)

_Partition = MetadataResponse.MetadataResponseTopic.MetadataResponsePartition
_TOPIC_IDS_FROM = 10


async def metadata(views: Views, call: Call) -> bytes:
    request = await call.request(MetadataRequest)
    if call.version == 0 and not request.topics:
        request.topics = None
    response = await _ask(views, call, request)
    response.brokers = await views.addresses.replaced(call, response.brokers)
    for topic, source in await _views_in(views, call, response.topics):
        if len(source.partitions) > len(topic.partitions):
            with suppress(KafkaError):  # Or commits for the new partitions would be refused.
                await views.upkeep.grow(topic.name, len(source.partitions))
        topic.partitions = [
            _led_as(state, _Partition(partition_index=index))
            for index, state in enumerate(source.partitions)
        ]
    return await call.reply(response)


async def describe_topic_partitions(views: Views, call: Call) -> bytes:
    response = await call.answer(DescribeTopicPartitionsResponse)
    for topic, source in await _views_in(views, call, response.topics):
        topic.partitions = [
            _led_as(source.partitions[each.partition_index], each)
            for each in topic.partitions
            if each.partition_index < len(source.partitions)
        ]
    return await call.reply(response)


async def _ask(views: Views, call: Call, request: MetadataRequest) -> MetadataResponse:
    """While a backing is being made again, asking for its name must not create a topic."""
    version = max(call.version, _TOPIC_IDS_FROM)
    if not request.allow_auto_topic_creation or not any(
        topic.name in views.store.names for topic in request.topics or ()
    ):
        return await call.forward(request, MetadataResponse, version)
    request.allow_auto_topic_creation = False
    response = await call.forward(request, MetadataResponse, version)
    missing = {
        topic.name
        for topic in response.topics
        if topic.error_code == ErrorCode.UNKNOWN_TOPIC_OR_PARTITION
        and topic.name not in views.store.names
    }
    if missing:
        request.topics = [topic for topic in request.topics or () if topic.name in missing]
        request.allow_auto_topic_creation = True
        made = await call.forward(request, MetadataResponse, version)
        response.topics = [
            each for each in response.topics if each.name not in missing
        ] + made.topics
    return response


async def _views_in(
    views: Views, call: Call, topics: Sequence[Any]
) -> list[tuple[Any, TopicState]]:
    """Each with its source. One that is not ready, or may be a view, is marked as leaderless."""
    listed = [topic for topic in topics if topic.topic_id and not topic.error_code]
    await views.store.see([topic.topic_id for topic in listed])
    stored, ready = [], []
    for topic in listed:
        topic.is_internal |= topic.name.startswith(CONTROL_TOPIC_PREFIX)
        if isinstance(view := views.store.find(topic.name, topic.topic_id), Stored):
            stored.append((topic, view.record.source_id.bytes))
        elif view is not None:
            topic.error_code, topic.partitions = view, []
    sources: Found = {}
    if stored:
        with suppress(KafkaError):
            sources = await views.cluster.describe({key for _, key in stored}, call.client.node)
    for topic, key in stored:
        if isinstance(source := sources.get(key), TopicState):
            ready.append((topic, source))
        else:
            topic.error_code, topic.partitions = ErrorCode.LEADER_NOT_AVAILABLE, []
    return ready


def _led_as(state: PartitionState, partition: Any) -> Any:
    partition.leader_id, partition.leader_epoch = state.leader
    partition.replica_nodes, partition.isr_nodes = state.replicas, state.in_sync
    partition.offline_replicas = state.offline
    partition.error_code = ErrorCode.LEADER_NOT_AVAILABLE if state.leader.node == NO_LEADER else 0
    return partition

"""ListOffsets and OffsetForLeaderEpoch: the client's question about a view goes to its source."""

import asyncio
from collections.abc import Awaitable, Callable
from copy import copy
from typing import Any

from wiresift.broker.apis.list_offsets import MAX_TIMESTAMP
from wiresift.broker.edge.client import Call
from wiresift.broker.edge.directory import Entry
from wiresift.broker.edge.views.service import Named, Views
from wiresift.broker.fetch import times
from wiresift.broker.security.acl import Operation
from wiresift.broker.upstream.offsets import EARLIEST, LATEST, find_offset
from wiresift.broker.upstream.topics import TopicState
from wiresift.protocol.errors import ErrorCode, KafkaError
from wiresift.protocol.messages import (
    ListOffsetsRequest,
    ListOffsetsResponse,
    OffsetForLeaderEpochRequest,
    OffsetForLeaderEpochResponse,
)

_Offsets = ListOffsetsResponse.ListOffsetsTopicResponse
_Epochs = OffsetForLeaderEpochResponse.OffsetForLeaderTopicResult


async def list_offsets(views: Views, call: Call) -> bytes:
    request = await call.request(ListOffsetsRequest)

    async def answer(asked: Any, view: Named | ErrorCode) -> _Offsets:
        if not isinstance(source := _source_of(view), TopicState):
            kind = _Offsets.ListOffsetsPartitionResponse
            refusals = [
                kind(partition_index=each.partition_index, error_code=source, old_style_offsets=[])
                for each in asked.partitions
            ]
            return _Offsets(name=asked.name, partitions=refusals)
        assert isinstance(view, Named)
        other = copy(request)
        other.topics = [request.ListOffsetsTopic(name=source.name, partitions=asked.partitions)]
        results = (await call.forward(other, ListOffsetsResponse)).topics[0].partitions
        wanted = {each.partition_index: each.timestamp for each in asked.partitions}
        # What matches is for readers to know. Others get the source's answer, which is no later.
        if all(Operation.READ in each.operations for each in (view.backing, source)):
            for result in results:
                timestamp = wanted[result.partition_index]
                if result.offset >= 0 and (timestamp >= 0 or timestamp == MAX_TIMESTAMP):
                    await _search(
                        views, call, view, result, timestamp, request.isolation_level == 1
                    )
        return _Offsets(name=asked.name, partitions=results)

    return await _divided(views, call, request, "name", ListOffsetsResponse, answer)


async def offset_for_leader_epoch(views: Views, call: Call) -> bytes:
    request = await call.request(OffsetForLeaderEpochRequest)

    async def answer(asked: Any, view: Named | ErrorCode) -> _Epochs:
        if not isinstance(source := _source_of(view), TopicState):
            kind = _Epochs.EpochEndOffset
            results = [kind(partition=p.partition, error_code=source) for p in asked.partitions]
        else:
            other, topic = copy(request), request.OffsetForLeaderTopic
            other.topics = [topic(topic=source.name, partitions=asked.partitions)]
            results = (await call.forward(other, OffsetForLeaderEpochResponse)).topics[0].partitions
        return _Epochs(topic=asked.topic, partitions=results)

    return await _divided(views, call, request, "topic", OffsetForLeaderEpochResponse, answer)


def _source_of(view: Named | ErrorCode) -> TopicState | ErrorCode:
    return view.source if isinstance(view, Named) else view


async def _divided(
    views: Views,
    call: Call,
    request: Any,
    key: str,
    kind: type[ListOffsetsResponse] | type[OffsetForLeaderEpochResponse],
    answer: Callable[[Any, Named | ErrorCode], Awaitable[Any]],
) -> bytes:
    """Each view takes a request of its own, as two may have one source."""
    asked = {getattr(topic, key): topic for topic in request.topics if topic.partitions}
    if not (found := await views.among(call.client, asked)):
        return await call.untouched()
    answers = await asyncio.gather(*(answer(asked[name], view) for name, view in found.items()))
    request.topics = [topic for topic in request.topics if getattr(topic, key) not in found]
    response: Any = await call.forward(request, kind) if request.topics else kind(topics=[])
    response.topics += answers
    return await call.reply(response)


async def _search(
    views: Views, call: Call, view: Named, result: Any, timestamp: int, committed_only: bool
) -> None:
    """Moves the source's answer on to a record that matches."""
    index, topic = result.partition_index, view.source
    assert isinstance(topic, TopicState)
    try:
        end = await find_offset(views.cluster, topic, index, LATEST, committed_only)
        entry = (await views.directory.open([view.backing], call.client.node, {}))[view.backing.id]
        if not isinstance(entry, Entry) or not entry.has(index):
            raise KafkaError(ErrorCode.NOT_LEADER_OR_FOLLOWER)
        source = views.directory.for_searching(entry, index)
        if timestamp == MAX_TIMESTAMP:
            start = await find_offset(views.cluster, topic, index, EARLIEST)
            found = await times.newest(source, start, end)
        else:
            found = await times.first_at(source, result.offset, timestamp, end)
    except KafkaError as error:
        result.error_code, found = error.code, None
    if found is None or found[0] != result.offset:
        result.leader_epoch = source.leader_epoch if found else -1
    result.offset, result.timestamp = found or (-1, -1)

"""The gateway's own ListOffsets requests."""

import asyncio
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress

from wiresift.broker.upstream.cluster import Cluster
from wiresift.broker.upstream.topics import NO_LEADER, TopicState, check
from wiresift.protocol.errors import ErrorCode, KafkaError
from wiresift.protocol.messages import ListOffsetsRequest, ListOffsetsResponse

LATEST, EARLIEST = -1, -2

_Result = ListOffsetsResponse.ListOffsetsTopicResponse.ListOffsetsPartitionResponse


async def find_offset(
    cluster: Cluster, topic: TopicState, index: int, timestamp: int, committed_only: bool = False
) -> int:
    """For a time, `LATEST` or `EARLIEST`. It is -1 if no record is that new."""
    if topic.partitions[index].leader.node == NO_LEADER:
        check(ErrorCode.LEADER_NOT_AVAILABLE, topic.name)
    (found,) = await _ask(cluster, topic, [index], timestamp, committed_only)
    if found.error_code:
        cluster.hurry()
    check(found.error_code, topic.name)
    return found.offset


async def end_offsets(
    cluster: Cluster, topic: TopicState, indexes: Iterable[int]
) -> dict[int, int]:
    """The high watermarks of those partitions whose leaders answer."""
    by_node, ends = defaultdict[int, list[int]](list), dict[int, int]()
    for index in indexes:
        by_node[topic.partitions[index].leader.node].append(index)
    by_node.pop(NO_LEADER, None)

    async def ask(led: list[int]) -> None:
        with suppress(KafkaError):
            results = await _ask(cluster, topic, led, LATEST, False)
            ends.update((r.partition_index, r.offset) for r in results if not r.error_code)

    await asyncio.gather(*map(ask, by_node.values()))
    return ends


async def _ask(
    cluster: Cluster, topic: TopicState, indexes: list[int], timestamp: int, committed_only: bool
) -> list[_Result]:
    kind = ListOffsetsRequest.ListOffsetsTopic
    partitions = [
        kind.ListOffsetsPartition(
            partition_index=index,
            current_leader_epoch=topic.partitions[index].leader.epoch,
            timestamp=timestamp,
        )
        for index in indexes
    ]
    request = ListOffsetsRequest(
        replica_id=-1,
        isolation_level=int(committed_only),
        topics=[kind(name=topic.name, partitions=partitions)],
    )
    node = topic.partitions[indexes[0]].leader.node
    return (await cluster.call(request, 6, ListOffsetsResponse, node)).topics[0].partitions

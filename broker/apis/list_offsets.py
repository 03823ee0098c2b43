"""ListOffsets: a partition's ends, and offsets by time. A view has its source's ends."""

from collections import Counter

from wiresift.broker.context import Context
from wiresift.broker.fetch import times
from wiresift.broker.fetch.source import PartitionSource, check_leader_epoch
from wiresift.broker.log import PartitionLog
from wiresift.broker.registry import api
from wiresift.broker.security.acl import Operation
from wiresift.broker.topics.lookup import authorized
from wiresift.broker.topics.model import log_of
from wiresift.protocol.errors import ErrorCode, KafkaError
from wiresift.protocol.messages import ListOffsetsRequest, ListOffsetsResponse

Topic = ListOffsetsResponse.ListOffsetsTopicResponse
Result = Topic.ListOffsetsPartitionResponse

LATEST, EARLIEST, MAX_TIMESTAMP, EARLIEST_LOCAL = -1, -2, -3, -4
# The version that brought each special time. The last two ask about tiered storage.
_SINCE = {LATEST: 0, EARLIEST: 0, MAX_TIMESTAMP: 7, EARLIEST_LOCAL: 8, -5: 9, -6: 11}


@api(ListOffsetsRequest, versions=(0, 11))
async def list_offsets(context: Context, request: ListOffsetsRequest) -> ListOffsetsResponse:
    mentions = Counter(
        (topic.name, each.partition_index) for topic in request.topics for each in topic.partitions
    )
    topics = []
    for topic in request.topics:
        results = []
        for asked in {each.partition_index: each for each in topic.partitions}.values():
            result = Result(partition_index=asked.partition_index, old_style_offsets=[])
            try:
                entry = authorized(context, topic.name, Operation.DESCRIBE)
                if mentions[topic.name, asked.partition_index] > 1:
                    raise KafkaError(ErrorCode.INVALID_REQUEST)
                if asked.timestamp < 0 and context.version < _SINCE.get(asked.timestamp, 2**15):
                    raise KafkaError(ErrorCode.UNSUPPORTED_VERSION)
                source = context.broker.source(entry, asked.partition_index, context.session)
                check_leader_epoch(asked.current_leader_epoch, source.leader_epoch)
                log = log_of(entry, asked.partition_index)
                if found := await _find(source, log, asked.timestamp, request.isolation_level == 1):
                    result.offset, result.timestamp = found
                    result.leader_epoch, result.old_style_offsets = source.leader_epoch, [found[0]]
            except KafkaError as error:
                result.error_code = error.code
            results.append(result)
        topics.append(Topic(name=topic.name, partitions=results))
    return ListOffsetsResponse(topics=topics)


async def _find(
    source: PartitionSource, log: PartitionLog, timestamp: int, committed_only: bool
) -> tuple[int, int] | None:
    end = source.stable_offset if committed_only else source.end_offset
    if timestamp in (LATEST, EARLIEST, EARLIEST_LOCAL):
        return end if timestamp == LATEST else source.start_offset, -1
    found = None
    if timestamp == MAX_TIMESTAMP:
        found = await (
            times.newest(source, source.start_offset, end)
            if source.sparse
            else log.offset_of_max_timestamp()
        )
    elif timestamp >= 0:
        found = await log.offset_for_time(timestamp)
        if found and source.sparse:
            found = await times.first_at(source, found[0], timestamp, end)
    return found if found and found[0] < end else None

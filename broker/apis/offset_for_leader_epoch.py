"""OffsetForLeaderEpoch: lets a consumer check for truncation. There is only ever one epoch."""

from wiresift.broker.context import Context
from wiresift.broker.fetch.source import check_leader_epoch
from wiresift.broker.log import LEADER_EPOCH
from wiresift.broker.registry import api
from wiresift.broker.security.acl import Operation
from wiresift.broker.topics.lookup import authorized
from wiresift.broker.topics.model import log_of
from wiresift.protocol.errors import KafkaError
from wiresift.protocol.messages import OffsetForLeaderEpochRequest, OffsetForLeaderEpochResponse

Asked = OffsetForLeaderEpochRequest.OffsetForLeaderTopic.OffsetForLeaderPartition
Topic = OffsetForLeaderEpochResponse.OffsetForLeaderTopicResult


@api(OffsetForLeaderEpochRequest, versions=(0, 4))
def offset_for_leader_epoch(
    context: Context, request: OffsetForLeaderEpochRequest
) -> OffsetForLeaderEpochResponse:
    return OffsetForLeaderEpochResponse(
        topics=[
            Topic(
                topic=topic.topic,
                partitions=[_end(context, topic.topic, asked) for asked in topic.partitions],
            )
            for topic in request.topics
        ]
    )


def _end(context: Context, name: str, asked: Asked) -> Topic.EpochEndOffset:
    result = Topic.EpochEndOffset(partition=asked.partition)
    try:
        entry = authorized(context, name, Operation.DESCRIBE)
        log = log_of(entry, asked.partition)
        check_leader_epoch(asked.current_leader_epoch, LEADER_EPOCH)
        if asked.leader_epoch == LEADER_EPOCH:
            result.leader_epoch, result.end_offset = LEADER_EPOCH, log.written_offset
    except KafkaError as error:
        result.error_code = error.code
    return result

"""CreatePartitions: gives a topic more partitions. Its views gain them too."""

import asyncio
from collections import Counter

from wiresift.broker.context import Context
from wiresift.broker.registry import api
from wiresift.broker.security.acl import Operation
from wiresift.broker.topics.lookup import authorized, refuse_internal
from wiresift.broker.topics.model import View, not_growable
from wiresift.broker.topics.replicas import check_replicas
from wiresift.protocol.errors import ErrorCode, KafkaError
from wiresift.protocol.messages import CreatePartitionsRequest, CreatePartitionsResponse

Asked = CreatePartitionsRequest.CreatePartitionsTopic


@api(CreatePartitionsRequest, versions=(0, 3))
async def create_partitions(
    context: Context, request: CreatePartitionsRequest
) -> CreatePartitionsResponse:
    mentions = Counter(asked.name for asked in request.topics)
    results = []
    for asked in {asked.name: asked for asked in request.topics}.values():
        result = CreatePartitionsResponse.CreatePartitionsTopicResult(name=asked.name)
        try:
            if mentions[asked.name] > 1:
                raise KafkaError(ErrorCode.INVALID_REQUEST, "Duplicate topic name.")
            _grow(context, asked, request.validate_only)
            await context.broker.catalog.synced()
        except KafkaError as error:
            result.error_code, result.error_message = error.code, error.message
        results.append(result)
        await asyncio.sleep(0)
    return CreatePartitionsResponse(results=results)


def _grow(context: Context, asked: Asked, validate_only: bool) -> None:
    topic = authorized(context, asked.name, Operation.ALTER)
    refuse_internal(topic)
    if isinstance(topic, View):
        raise not_growable(topic.name)
    added = asked.count - topic.partitions
    if added <= 0:
        raise KafkaError(
            ErrorCode.INVALID_PARTITIONS,
            f"The topic has {topic.partitions} partition(s), so {asked.count} is no increase",
        )
    if asked.assignments is not None:
        if len(asked.assignments) != added:
            raise KafkaError(
                ErrorCode.INVALID_REPLICA_ASSIGNMENT,
                f"{added} partition(s) are added, but {len(asked.assignments)} are assigned",
            )
        check_replicas((each.broker_ids for each in asked.assignments), context.node_id)
    context.broker.catalog.check_room(added)
    if not validate_only:
        context.broker.catalog.grow(topic, asked.count)

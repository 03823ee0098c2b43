"""CreateTopics: makes topics, and views when the configs name a source and a filter."""

import asyncio
import logging
from collections import Counter

from wiresift.broker.context import Context
from wiresift.broker.registry import api
from wiresift.broker.security.acl import Operation, ResourceType
from wiresift.broker.security.disclosure import disclosed
from wiresift.broker.topics.configs import Entry, topic_entries, view_entries
from wiresift.broker.topics.lookup import authorized, refuse_internal, require_create
from wiresift.broker.topics.model import View
from wiresift.broker.topics.replicas import check_replicas
from wiresift.broker.views.definition import define, is_view, read_wish
from wiresift.protocol.errors import ErrorCode, KafkaError
from wiresift.protocol.messages import CreateTopicsRequest, CreateTopicsResponse

log = logging.getLogger(__name__)

Asked = CreateTopicsRequest.CreatableTopic
Result = CreateTopicsResponse.CreatableTopicResult


@api(CreateTopicsRequest, versions=(0, 7))
async def create_topics(context: Context, request: CreateTopicsRequest) -> CreateTopicsResponse:
    mentions = Counter(asked.name for asked in request.topics)
    results = []
    for asked in {asked.name: asked for asked in request.topics}.values():
        try:
            if mentions[asked.name] > 1:
                raise KafkaError(ErrorCode.INVALID_REQUEST, "Duplicate topic name.")
            require_create(context, asked.name)
            context.broker.catalog.check_free(asked.name)
            configs = {config.name: config.value for config in asked.configs}
            create = _create_view if is_view(configs) else _create_topic
            results.append(await create(context, asked, configs, request.validate_only))
        except KafkaError as error:
            results.append(_refusal(asked.name, error))
        await asyncio.sleep(0)
    try:
        await context.broker.catalog.synced()
    except KafkaError as error:
        results = [each if each.error_code else _refusal(each.name, error) for each in results]
    return CreateTopicsResponse(topics=results)


def _refusal(name: str, error: KafkaError) -> Result:
    return Result(name=name, error_code=error.code, error_message=error.message)


async def _create_topic(
    context: Context, asked: Asked, configs: dict[str, str | None], validate_only: bool
) -> Result:
    catalog = context.broker.catalog
    config = catalog.config_with(configs)
    partitions = _partitions(context, asked)
    catalog.check_room(partitions)
    if not validate_only:
        catalog.create_topic(asked.name, partitions, {k: v or "" for k, v in configs.items()})
        if asked.replication_factor > 1:
            log.warning(
                "The topic %r asked for %d replicas and has one: this broker does not replicate",
                asked.name,
                asked.replication_factor,
            )
    entries = topic_entries(context.broker.settings, config, configs)
    return _result(context, asked.name, partitions, entries)


def _partitions(context: Context, asked: Asked) -> int:
    settings = context.broker.settings.topics
    if asked.assignments:
        if asked.num_partitions != -1 or asked.replication_factor != -1:
            raise KafkaError(
                ErrorCode.INVALID_REQUEST,
                "With a manual assignment, the partition count and replication factor must be -1",
            )
        numbers = sorted(each.partition_index for each in asked.assignments)
        if numbers != list(range(len(numbers))):
            raise KafkaError(
                ErrorCode.INVALID_REPLICA_ASSIGNMENT, "Partitions must count up from 0, once each"
            )
        check_replicas((each.broker_ids for each in asked.assignments), context.node_id)
        return len(numbers)
    if asked.replication_factor == 0 or asked.replication_factor < -1:
        raise KafkaError(
            ErrorCode.INVALID_REPLICATION_FACTOR,
            "The replication factor must be larger than 0, or -1 for the default",
        )
    if asked.num_partitions == 0 or asked.num_partitions < -1:
        raise KafkaError(
            ErrorCode.INVALID_PARTITIONS,
            "The number of partitions must be larger than 0, or -1 for the default",
        )
    if asked.replication_factor > 1 and settings.replication_above_one == "refuse":
        raise KafkaError(
            ErrorCode.INVALID_REPLICATION_FACTOR,
            f"A replication factor of {asked.replication_factor} cannot be reached with one broker",
        )
    return settings.default_partitions if asked.num_partitions == -1 else asked.num_partitions


async def _create_view(
    context: Context, asked: Asked, configs: dict[str, str | None], validate_only: bool
) -> Result:
    broker = context.broker
    wish = read_wish(configs)
    source = authorized(context, wish.source, Operation.READ)
    refuse_internal(source)
    broker.catalog.check_room_for_view()
    parent = source.definition if isinstance(source, View) else None
    definition = await define(wish, parent, broker.gateway.schemas.registry, broker.views.parsing)
    if not validate_only:
        broker.catalog.create_view(asked.name, definition)
    entries = view_entries(disclosed(definition, context.access))
    return _result(context, asked.name, source.partitions, entries)


def _result(context: Context, name: str, partitions: int, entries: list[Entry]) -> Result:
    if context.access.has(Operation.DESCRIBE_CONFIGS, ResourceType.TOPIC, name):
        result = Result(name=name, num_partitions=partitions, replication_factor=1)
        result.configs = [
            Result.CreatableTopicConfigs(
                name=each.name,
                value=each.value,
                read_only=each.read_only,
                config_source=each.origin,
            )
            for each in entries
        ]
    else:
        result = Result(name=name, topic_config_error_code=ErrorCode.TOPIC_AUTHORIZATION_FAILED)
    if made := context.broker.catalog.find(name):
        result.topic_id = made.id
    result.error_message = None
    return result

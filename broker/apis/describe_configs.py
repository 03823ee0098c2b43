"""DescribeConfigs: the configs of topics, views and the broker."""

import asyncio
from functools import cache

from wiresift.broker.context import Context
from wiresift.broker.registry import api
from wiresift.broker.security.acl import Operation, ResourceType
from wiresift.broker.security.disclosure import disclosed
from wiresift.broker.topics import configs
from wiresift.broker.topics.configs import Entry, Origin, Resource
from wiresift.broker.topics.model import Topic, View, check_name, is_reserved, unknown_topic
from wiresift.protocol.errors import ErrorCode, KafkaError
from wiresift.protocol.messages import DescribeConfigsRequest, DescribeConfigsResponse

Result = DescribeConfigsResponse.DescribeConfigsResult
Config = Result.DescribeConfigsResourceResult

# A topic's configs are over a kilobyte, for a few bytes of the request.
MAX_RESOURCES = 20_000


def _elements(response: DescribeConfigsResponse) -> int:
    return sum(1 + len(result.configs) for result in response.results)


@api(DescribeConfigsRequest, versions=(0, 4), elements=_elements)
async def describe_configs(
    context: Context, request: DescribeConfigsRequest
) -> DescribeConfigsResponse:
    results: list[Result] = []
    config = cache(as_config)  # Most topics have the same values.
    for asked in request.resources:
        kind, name, keys = asked.resource_type, asked.resource_name, asked.configuration_keys
        result = Result(resource_type=kind, resource_name=name, configs=[])
        try:
            if len(results) >= MAX_RESOURCES:
                raise KafkaError(
                    ErrorCode.POLICY_VIOLATION, f"Ask for at most {MAX_RESOURCES} resources at once"
                )
            result.configs = [
                config(entry, kind, request.include_synonyms)
                for entry in await _entries(context, kind, name, keys or [])
                if not keys or entry.name in keys
            ]
        except KafkaError as error:
            result.error_code, result.error_message = error.code, error.message
        results.append(result)
        await asyncio.sleep(0)
    return DescribeConfigsResponse(results=results)


async def _entries(context: Context, kind: int, name: str, keys: list[str]) -> list[Entry]:
    broker = context.broker
    if kind == Resource.TOPIC:
        context.require(Operation.DESCRIBE_CONFIGS, ResourceType.TOPIC, name)
        return await _of_topic(context, name, keys)
    if kind == Resource.GROUP:
        context.require(Operation.DESCRIBE_CONFIGS, ResourceType.GROUP, name)
        return []
    if kind not in (Resource.BROKER, Resource.BROKER_LOGGER, Resource.CLIENT_METRICS):
        raise KafkaError(ErrorCode.INVALID_REQUEST, f"There is no resource type {kind}")
    context.require(Operation.DESCRIBE_CONFIGS, ResourceType.CLUSTER)
    if kind == Resource.CLIENT_METRICS or not name:
        return []
    if name != str(context.node_id):
        raise KafkaError(ErrorCode.INVALID_REQUEST, f"This is broker {context.node_id}")
    if kind == Resource.BROKER_LOGGER:
        return [Entry("root", broker.settings.log_level.upper(), Origin.SETTINGS, read_only=True)]
    return configs.broker_entries(broker.settings, broker.gateway.address, context.advertised)


async def _of_topic(context: Context, name: str, keys: list[str]) -> list[Entry]:
    broker = context.broker
    entry = broker.catalog.find(name)
    if isinstance(entry, Topic):
        return configs.topic_entries(broker.settings, entry.config, entry.overrides)
    if (definition := broker.catalog.definitions.get(name)) is None:
        if not is_reserved(name):
            check_name(name)
        raise unknown_topic(name)
    shown = disclosed(definition, context.access)
    entries = configs.view_entries(shown, keys)
    if isinstance(entry, View):
        # Tools expect every topic to have these, and the source's do govern the view.
        inherited = configs.topic_entries(broker.settings, entry.source.config, ())
        entries += (each._replace(origin=Origin.DEFAULT, read_only=True) for each in inherited)
        # These may name the fields of the views beneath.
        for key, detail in broker.view_details.items() if shown == definition else ():
            if key in keys and (value := await detail(entry)) is not None:
                entries.append(Entry(key, value, Origin.DEFAULT, read_only=True))
    return entries


def as_config(entry: Entry, resource: int, with_synonyms: bool) -> Config:
    return Config(
        name=entry.name,
        value=entry.value,
        read_only=entry.read_only,
        config_source=entry.origin,
        is_default=entry.origin is Origin.DEFAULT,
        is_sensitive=False,
        config_type=entry.kind,
        documentation=None,
        synonyms=_synonyms(entry, resource) if with_synonyms else [],
    )


def _synonyms(entry: Entry, resource: int) -> list[Config.DescribeConfigsSynonym]:
    """Where the value comes from."""
    name: str | None = entry.name
    if resource == Resource.TOPIC and entry.origin is not Origin.TOPIC:
        name = configs.broker_name(entry.name)
    if name is None:
        return []
    return [Config.DescribeConfigsSynonym(name=name, value=entry.value, source=entry.origin)]

"""AlterConfigs: replaces all the configs that are set on a topic."""

import asyncio
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from wiresift.broker.context import Context
from wiresift.broker.registry import api
from wiresift.broker.security.acl import Operation, ResourceType
from wiresift.broker.topics.configs import Resource
from wiresift.broker.topics.lookup import refuse_internal
from wiresift.broker.topics.model import Topic, unknown_topic
from wiresift.broker.views.definition import check_unchanged, is_view
from wiresift.protocol.errors import ErrorCode, KafkaError
from wiresift.protocol.messages import AlterConfigsRequest, AlterConfigsResponse

Overrides = Mapping[str, str | None]


class Alteration(NamedTuple):
    kind: int
    name: str
    keys: list[str]
    edit: Callable[[Overrides, Mapping[str, str]], Overrides]
    """From what is set now and the values in force, to what is to be set."""


@api(AlterConfigsRequest, versions=(0, 2))
async def alter_configs(context: Context, request: AlterConfigsRequest) -> AlterConfigsResponse:
    def alteration(asked: AlterConfigsRequest.AlterConfigsResource) -> Alteration:
        values = {each.name: each.value for each in asked.configs}
        keys = [each.name for each in asked.configs]
        return Alteration(asked.resource_type, asked.resource_name, keys, lambda *_: values)

    outcomes = await alter(context, list(map(alteration, request.resources)), request.validate_only)
    result = AlterConfigsResponse.AlterConfigsResourceResponse
    return AlterConfigsResponse(responses=[result(**each) for each in outcomes])


async def alter(
    context: Context, alterations: Sequence[Alteration], validate_only: bool
) -> list[dict[str, Any]]:
    """Gives the fields of each resource's part of the reply."""
    mentions = Counter(each[:2] for each in alterations)
    outcomes: list[dict[str, Any]] = []
    for each in alterations:
        code, message = ErrorCode.NONE, None
        try:
            if mentions[each[:2]] > 1 or len(set(each.keys)) < len(each.keys):
                raise KafkaError(ErrorCode.INVALID_REQUEST, "A resource or a key is named twice")
            _alter(context, each, validate_only)
            await context.broker.catalog.synced()
        except KafkaError as error:
            code, message = error.code, error.message
        resource = {"resource_type": each.kind, "resource_name": each.name}
        outcomes.append({"error_code": code, "error_message": message, **resource})
        await asyncio.sleep(0)
    return outcomes


def _alter(context: Context, alteration: Alteration, validate_only: bool) -> None:
    kind, name, _, edit = alteration
    if kind != Resource.TOPIC:
        if kind == Resource.GROUP:
            context.require(Operation.ALTER_CONFIGS, ResourceType.GROUP, name)
        else:
            context.require(Operation.ALTER_CONFIGS, ResourceType.CLUSTER)
        raise KafkaError(
            ErrorCode.INVALID_REQUEST,
            "Only topics have configs that can be altered. Change the broker's settings in its "
            "configuration file, and restart it",
        )
    context.require(Operation.ALTER_CONFIGS, ResourceType.TOPIC, name)
    catalog = context.broker.catalog
    if definition := catalog.definitions.get(name):
        context.require(Operation.READ, ResourceType.TOPIC, definition.source)
        check_unchanged(name, definition, alteration.edit)
        return
    topic = catalog.find(name)
    if not isinstance(topic, Topic):
        raise unknown_topic(name)
    refuse_internal(topic)
    overrides = edit(topic.overrides, topic.config.to_kafka())
    if is_view(overrides):
        raise KafkaError(
            ErrorCode.INVALID_CONFIG,
            f"{name!r} is a topic and cannot become a view: make a new one",
        )
    if None in overrides.values():
        raise KafkaError(ErrorCode.INVALID_REQUEST, "A config's value may not be null")
    catalog.config_with(overrides)
    if not validate_only:
        catalog.configure(topic, {key: value or "" for key, value in overrides.items()})

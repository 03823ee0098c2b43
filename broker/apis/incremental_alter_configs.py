"""IncrementalAlterConfigs: changes some of a topic's configs, and leaves the rest."""

from collections.abc import Mapping
from functools import partial

from wiresift.broker.apis.alter_configs import Alteration, Overrides, alter
from wiresift.broker.context import Context
from wiresift.broker.log import TopicConfig
from wiresift.broker.registry import api
from wiresift.broker.topics.configs import Kind
from wiresift.protocol import view_configs
from wiresift.protocol.errors import ErrorCode, KafkaError
from wiresift.protocol.messages import (
    IncrementalAlterConfigsRequest,
    IncrementalAlterConfigsResponse,
)

Change = IncrementalAlterConfigsRequest.AlterConfigsResource.AlterableConfig

SET, DELETE, APPEND, SUBTRACT = range(4)


@api(IncrementalAlterConfigsRequest, versions=(0, 1))
async def incremental_alter_configs(
    context: Context, request: IncrementalAlterConfigsRequest
) -> IncrementalAlterConfigsResponse:
    alterations = [
        Alteration(
            asked.resource_type,
            asked.resource_name,
            [change.name for change in asked.configs],
            partial(apply_changes, asked.configs),
        )
        for asked in request.resources
    ]
    outcomes = await alter(context, alterations, request.validate_only)
    result = IncrementalAlterConfigsResponse.AlterConfigsResourceResponse
    return IncrementalAlterConfigsResponse(responses=[result(**each) for each in outcomes])


def apply_changes(
    changes: list[Change], before: Overrides, in_force: Mapping[str, str]
) -> Overrides:
    after = dict(before)
    for change in changes:
        name, operation = change.name, change.config_operation
        if operation == DELETE:
            after.pop(name, None)
        elif operation == SET or change.value is None:
            after[name] = change.value
        elif operation not in (APPEND, SUBTRACT):
            raise KafkaError(ErrorCode.INVALID_REQUEST, f"There is no operation {operation}")
        elif (
            name not in in_force
            or name.startswith(view_configs.PREFIX)
            or TopicConfig.kafka_type(name) != Kind.LIST
        ):
            raise KafkaError(
                ErrorCode.INVALID_CONFIG,
                f"Cannot append to or subtract from {name[:100]}: not a list",
            )
        else:
            items, given = _items(in_force[name]), _items(change.value)
            kept = items | given if operation == APPEND else (i for i in items if i not in given)
            after[name] = ",".join(kept)
    return after


def _items(text: str) -> dict[str, None]:
    return dict.fromkeys(filter(None, map(str.strip, text.split(","))))

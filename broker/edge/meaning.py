"""What an upstream topic stands for, and how to learn that from an upstream that serves views."""

import asyncio
from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias
from uuid import UUID

from wiresift.broker.security.acl import Operation
from wiresift.broker.topics.configs import Resource
from wiresift.broker.topics.model import ViewDefinition
from wiresift.broker.upstream.cluster import Cluster
from wiresift.broker.upstream.topics import TopicState
from wiresift.broker.views.filter_set import View
from wiresift.filters.filter import readable
from wiresift.protocol.errors import ErrorCode
from wiresift.protocol.messages import DescribeConfigsRequest, DescribeConfigsResponse
from wiresift.protocol.view_configs import (
    DEFAULT_FORMAT,
    EFFECTIVE_FILTER,
    EFFECTIVE_SOURCE,
    FORMAT,
    LAYOUT,
)


class Meaning(NamedTuple):
    source: UUID | None
    """The topic that holds the records, if the gateway may know."""
    view: View | None = None
    """Set if it is a view whose definition the gateway may know."""
    local: bool = False
    """Whether the gateway must read the source, and match for itself."""
    guarded: bool = False
    """Whether its readers must be allowed to read the source as well."""


@dataclass(frozen=True, eq=False)
class _Described:
    name: str
    definition: ViewDefinition


Meanings: TypeAlias = dict[UUID, Meaning | ErrorCode]


async def describe_configs(
    cluster: Cluster, names: Collection[str], keys: list[str]
) -> dict[str, dict[str, str | None]]:
    """Of those topics whose configs the gateway may see."""
    kind = DescribeConfigsRequest.DescribeConfigsResource
    resources = [
        kind(resource_type=Resource.TOPIC, resource_name=name, configuration_keys=keys)
        for name in names
    ]
    request = DescribeConfigsRequest(resources=resources)
    reply = await cluster.call(request, 4, DescribeConfigsResponse)
    return {
        result.resource_name: {config.name: config.value for config in result.configs}
        for result in reply.results
        if not result.error_code
    }


async def ask_wiresift(
    cluster: Cluster, topics: Collection[TopicState], subscribes: bool
) -> Meanings:
    """Only a gateway that `subscribes` has a use for the definitions of views."""
    names = {topic.name for topic in topics}
    configs = await describe_configs(
        cluster, names, [EFFECTIVE_SOURCE, EFFECTIVE_FILTER, FORMAT, LAYOUT]
    )
    sources = {name: each.get(EFFECTIVE_SOURCE) or name for name, each in configs.items()}
    # A view's id changes with its definition and its source, so one more look proves both.
    latest = await cluster.describe(names | set(sources.values()))
    meanings: Meanings = {}
    for topic in topics:
        now, source = latest[topic.name], latest.get(sources.get(topic.name, ""))
        if not isinstance(now, TopicState) or now.id != topic.id:
            meanings[topic.id] = ErrorCode.NOT_LEADER_OR_FOLLOWER
        elif not isinstance(source, TopicState):
            meanings[topic.id] = Meaning(None)
        elif source.id == topic.id or not subscribes:
            meanings[topic.id] = Meaning(source.id)
        else:
            meanings[topic.id] = await asyncio.to_thread(_view, topic, source, configs[topic.name])
    return meanings


def _view(topic: TopicState, source: TopicState, configs: dict[str, str | None]) -> Meaning:
    text, name = configs.get(EFFECTIVE_FILTER) or "", configs.get(FORMAT) or DEFAULT_FORMAT
    filter_ = readable(text, name, layout := configs.get(LAYOUT) or "")
    # The switch delivers what windows are counted over, so repairs must bring the same.
    stateful = filter_ is not None and filter_.windows is not None
    if filter_ is None or (stateful and Operation.READ not in source.operations):
        return Meaning(None)
    definition = ViewDefinition(
        seed=topic.id,
        source=source.name,
        filter=text,
        effective_source=source.name,
        effective_filter=text,
        format=name,
        layout=layout,
        stateful=stateful,
    )
    return Meaning(source.id, _Described(topic.name, definition), local=stateful)

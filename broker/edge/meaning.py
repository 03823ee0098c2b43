"""What an upstream topic stands for, and how to learn that from an upstream that serves views."""

from collections.abc import Collection
from typing import NamedTuple, TypeAlias
from uuid import UUID

from wiresift.broker.topics.configs import Resource
from wiresift.broker.upstream.cluster import Cluster
from wiresift.broker.upstream.topics import TopicState
from wiresift.broker.views.filter_set import View
from wiresift.protocol.errors import ErrorCode
from wiresift.protocol.messages import DescribeConfigsRequest, DescribeConfigsResponse
from wiresift.protocol.view_configs import EFFECTIVE_FILTER, EFFECTIVE_SOURCE


class Meaning(NamedTuple):
    source: UUID | None
    """The topic that holds the records, if the gateway may know."""
    filter: str = "true"
    view: View | None = None
    """Set if the gateway must read the source, and match for itself."""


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


async def ask_wiresift(cluster: Cluster, topics: Collection[TopicState]) -> Meanings:
    names = {topic.name for topic in topics}
    configs = await describe_configs(cluster, names, [EFFECTIVE_SOURCE, EFFECTIVE_FILTER])
    sources = {name: each.get(EFFECTIVE_SOURCE) or name for name, each in configs.items()}
    # A view's id changes with its definition and its source, so one more look proves both.
    latest = await cluster.describe(names | set(sources.values()))
    meanings: Meanings = {}
    for topic in topics:
        now, source = latest[topic.name], latest.get(sources.get(topic.name, ""))
        if not isinstance(now, TopicState) or now.id != topic.id:
            meanings[topic.id] = ErrorCode.NOT_LEADER_OR_FOLLOWER
        elif isinstance(source, TopicState):
            text = configs[topic.name].get(EFFECTIVE_FILTER) or "true"
            meanings[topic.id] = Meaning(source.id, text)
        else:
            meanings[topic.id] = Meaning(None)
    return meanings

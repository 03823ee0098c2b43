"""The requests that a gateway does not merely pass on, besides Produce and Fetch."""

from functools import partial

from wiresift.broker.edge.addresses import Addresses
from wiresift.broker.edge.client import Call, Handler
from wiresift.broker.edge.versions import api_versions
from wiresift.broker.edge.views import metadata, offsets, refusals
from wiresift.broker.edge.views.configs import describe_configs
from wiresift.broker.edge.views.create_topics import create_topics
from wiresift.broker.edge.views.delete_topics import delete_topics
from wiresift.broker.edge.views.service import Views
from wiresift.broker.upstream.mirrors import Mirrors
from wiresift.protocol import messages, share


def before_wiresift(addresses: Addresses, mirrors: Mirrors) -> dict[int, Handler]:
    return {
        messages.ApiVersionsRequest.API_KEY: api_versions,
        messages.DeleteRecordsRequest.API_KEY: partial(_delete_records, mirrors, Call.untouched),
        messages.DescribeClusterRequest.API_KEY: addresses.describe_cluster,
        messages.FindCoordinatorRequest.API_KEY: addresses.find_coordinator,
        messages.MetadataRequest.API_KEY: addresses.metadata,
        share.SHARE_ACKNOWLEDGE: addresses.shared,
        share.SHARE_FETCH: addresses.shared,
    }


def before_kafka(views: Views, mirrors: Mirrors) -> dict[int, Handler]:
    for_views = {
        messages.AlterConfigsRequest.API_KEY: refusals.alter_configs,
        messages.CreatePartitionsRequest.API_KEY: refusals.create_partitions,
        messages.CreateTopicsRequest.API_KEY: create_topics,
        messages.DeleteTopicsRequest.API_KEY: delete_topics,
        messages.DescribeConfigsRequest.API_KEY: describe_configs,
        messages.DescribeTopicPartitionsRequest.API_KEY: metadata.describe_topic_partitions,
        messages.IncrementalAlterConfigsRequest.API_KEY: refusals.alter_configs,
        messages.ListOffsetsRequest.API_KEY: offsets.list_offsets,
        messages.MetadataRequest.API_KEY: metadata.metadata,
        messages.OffsetForLeaderEpochRequest.API_KEY: offsets.offset_for_leader_epoch,
        share.SHARE_FETCH: refusals.share_fetch,
    }
    handlers = before_wiresift(views.addresses, mirrors)
    handlers.update((key, partial(handler, views)) for key, handler in for_views.items())
    refuse = partial(refusals.delete_records, views)
    handlers[messages.DeleteRecordsRequest.API_KEY] = partial(_delete_records, mirrors, refuse)
    return handlers


async def _delete_records(mirrors: Mirrors, forward: Handler, call: Call) -> bytes:
    """What was deleted through this gateway is not served from its cache."""
    reply = await forward(call)
    response = await call.decoded(messages.DeleteRecordsResponse, reply)
    deleted = {
        topic.name: indexes
        for topic in response.topics
        if (indexes := [each.partition_index for each in topic.partitions if not each.error_code])
    }
    for state in (await call.client.describe(deleted)).values() if deleted else ():
        if not isinstance(state, int):
            for index in deleted[state.name]:
                mirrors.discard(state.id, index)
    return reply

"""The edge's side of the control topics: it produces requests and consumes certificates."""

import asyncio
import logging
from collections.abc import Sequence
from uuid import UUID

from wiresift.broker.edge.pulls import LONG_POLL_MS
from wiresift.broker.edge.upstream import Upstream
from wiresift.offload.control.messages import (
    PLACEMENTS_TOPIC,
    SUBSCRIPTIONS_TOPIC,
    Certificate,
    Request,
)
from wiresift.offload.control.records import pack, unpack
from wiresift.offload.fabric.subscriber import Subscriber
from wiresift.protocol.batches import spans
from wiresift.protocol.errors import ErrorCode, KafkaError
from wiresift.protocol.messages import (
    ListOffsetsRequest,
    ListOffsetsResponse,
    MetadataRequest,
    MetadataResponse,
    ProduceRequest,
    ProduceResponse,
)

log = logging.getLogger(__name__)

_RETRY_SECONDS = 0.5


async def send_requests(upstream: Upstream, requests: Sequence[Request]) -> None:
    topic = ProduceRequest.TopicProduceData
    for batch in pack(requests):
        partitions = [topic.PartitionProduceData(index=0, records=batch)]
        request = ProduceRequest(
            transactional_id=None,
            acks=1,
            timeout_ms=5000,
            topic_data=[topic(name=SUBSCRIPTIONS_TOPIC, partition_data=partitions)],
        )
        reply = await upstream.call(request, 9, ProduceResponse)
        _check(reply.responses[0].partition_responses[0].error_code, SUBSCRIPTIONS_TOPIC)


async def follow_certificates(upstream: Upstream, host: str, subscriber: Subscriber) -> None:
    problem = None
    while True:
        try:
            topic, offset = await _find_end(upstream)
            # Earlier certificates are not read, so the controller must repeat them.
            subscriber.renew()
            while True:
                (result,) = await upstream.fetch(topic, {0: offset}, False, 10 * LONG_POLL_MS)
                _check(result.error, PLACEMENTS_TOPIC)
                problem, data = None, b"".join(result.batches)
                for certificate, _ in unpack(Certificate, data, offset):
                    if certificate.host == host:
                        subscriber.live.certify(certificate)
                offset = max((span.end_offset for span in spans(data)), default=offset)
        except KafkaError as error:
            if problem is None:
                log.warning("No word from the controller, so hosts do the matching: %s", error)
            problem = error
        await asyncio.sleep(_RETRY_SECONDS)


async def _find_end(upstream: Upstream) -> tuple[UUID, int]:
    wanted = [MetadataRequest.MetadataRequestTopic(name=PLACEMENTS_TOPIC)]
    request = MetadataRequest(topics=wanted, allow_auto_topic_creation=False)
    (topic,) = (await upstream.call(request, 12, MetadataResponse)).topics
    _check(topic.error_code, PLACEMENTS_TOPIC)
    latest = ListOffsetsRequest.ListOffsetsTopic.ListOffsetsPartition(
        partition_index=0, timestamp=-1
    )
    asked = [ListOffsetsRequest.ListOffsetsTopic(name=PLACEMENTS_TOPIC, partitions=[latest])]
    reply = await upstream.call(
        ListOffsetsRequest(replica_id=-1, topics=asked), 6, ListOffsetsResponse
    )
    (end,) = reply.topics[0].partitions
    _check(end.error_code, PLACEMENTS_TOPIC)
    return topic.topic_id, end.offset


def _check(code: int, topic: str) -> None:
    if code == ErrorCode.UNKNOWN_TOPIC_OR_PARTITION:
        raise KafkaError(ErrorCode(code), "the upstream broker was not started with --topology")
    if code:
        raise KafkaError(ErrorCode(code), f"{topic}: {ErrorCode(code).name}")

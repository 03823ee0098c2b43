"""The gateway's own Fetch requests: single ones from the pool, and sessions (KIP-227)."""

import asyncio
from collections.abc import Iterable, Sequence
from itertools import groupby
from operator import attrgetter
from typing import Protocol, cast
from uuid import UUID

from wiresift.broker.upstream.cluster import TIMEOUT_SECONDS, Cluster, retriable
from wiresift.broker.upstream.peer import Peer
from wiresift.protocol.errors import ErrorCode, KafkaError
from wiresift.protocol.fetch import Fetched, Wanted
from wiresift.protocol.fields import TopicKey
from wiresift.protocol.messages import FetchRequest, FetchResponse

LONG_POLL_MS = 500
# Kafka fills a reply to its limit with part of a batch, which is then fetched again.
BLOCK_BYTES = 4 << 20
TAIL_BYTES = _REPLY_BYTES = 16 << 20
# The first version that names topics by id, so that a topic made again is not taken for the old.
_VERSION = 13
_MAX_EPOCH = 2**31 - 1


class Following(Protocol):
    async def fetch(self, wanted: Sequence[Wanted]) -> list[Fetched]:
        """A long poll that reads uncommitted. Partitions without news may be left out."""

    def close(self) -> None: ...


class Leaders(Protocol):
    """Fetches raise `KafkaError`."""

    async def fetch(
        self, node: int, wanted: Sequence[Wanted], committed_only: bool, wait_ms: int
    ) -> list[Fetched]: ...

    def follow(self, node: int) -> Following: ...


class ClusterLeaders:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster

    async def fetch(
        self, node: int, wanted: Sequence[Wanted], committed_only: bool, wait_ms: int
    ) -> list[Fetched]:
        request = _request(wanted, committed_only, wait_ms)
        return _results(await self._cluster.call(request, _VERSION, FetchResponse, node))

    def follow(self, node: int) -> Following:
        return _Session(self._cluster, node)


class _Session:
    """Has a connection to itself, so that no other reply is ever ahead of a live record."""

    def __init__(self, cluster: Cluster, node: int) -> None:
        self._cluster = cluster
        self._node = node
        self._peer: Peer | None = None
        self._id = self._epoch = 0
        self._told: dict[tuple[TopicKey, int], Wanted] = {}

    async def fetch(self, wanted: Sequence[Wanted]) -> list[Fetched]:
        with retriable():
            async with asyncio.timeout(TIMEOUT_SECONDS):
                reply = await self._exchange(wanted)
                if reply.error_code:  # The broker has dropped the session.
                    self._id = 0
                    reply = await self._exchange(wanted)
        results = _results(reply)
        self._id, self._epoch = reply.session_id, self._epoch % _MAX_EPOCH + 1
        return results

    async def _exchange(self, wanted: Sequence[Wanted]) -> FetchResponse:
        if self._peer is None or not self._peer.usable:
            self.close()
            self._peer = await self._cluster.dialer.own(self._cluster.addresses(self._node))
        if not self._id:
            self._epoch, self._told = 0, {}
        told, self._told = self._told, {each[:2]: each for each in wanted}
        request = _request((w for w in wanted if told.pop(w[:2], None) != w), False, LONG_POLL_MS)
        request.session_id, request.session_epoch = self._id, self._epoch
        request.forgotten_topics_data = [
            FetchRequest.ForgottenTopic(topic_id=_id(topic), partitions=[index])
            for topic, index in told
        ]
        return await self._peer.call(request, _VERSION, FetchResponse)

    def close(self) -> None:
        if self._peer is not None:
            self._peer.close()
        self._peer, self._id = None, 0


def _id(topic: TopicKey) -> UUID:
    return UUID(bytes=cast(bytes, topic))


def _request(wanted: Iterable[Wanted], committed_only: bool, wait_ms: int) -> FetchRequest:
    kind = FetchRequest.FetchTopic
    topics = [
        kind(
            topic_id=_id(topic),
            partitions=[
                kind.FetchPartition(
                    partition=each.partition,
                    current_leader_epoch=each.leader_epoch,
                    fetch_offset=each.offset,
                    partition_max_bytes=each.max_bytes,
                )
                for each in partitions
            ],
        )
        for topic, partitions in groupby(wanted, attrgetter("topic"))
    ]
    return FetchRequest(
        replica_id=-1,
        max_wait_ms=wait_ms,
        min_bytes=1,
        max_bytes=_REPLY_BYTES,
        isolation_level=int(committed_only),
        topics=topics,
    )


def _results(response: FetchResponse) -> list[Fetched]:
    if response.error_code:
        raise KafkaError(ErrorCode.NOT_LEADER_OR_FOLLOWER, ErrorCode(response.error_code).name)
    return [
        Fetched(
            answered.topic_id.bytes,
            part.partition_index,
            part.error_code,
            part.high_watermark,
            part.last_stable_offset,
            part.log_start_offset,
            [(each.producer_id, each.first_offset) for each in part.aborted_transactions or ()],
            [cast(bytes, part.records or b"")],
        )
        for answered in response.responses
        for part in answered.partitions
    ]

"""A topic of one partition that gateways keep upstream, for what they must all know."""

from collections.abc import Mapping

from wiresift.broker.upstream.cluster import Cluster
from wiresift.broker.upstream.fetching import BLOCK_BYTES, ClusterLeaders
from wiresift.broker.upstream.offsets import find_offset
from wiresift.broker.upstream.piece import Piece
from wiresift.broker.upstream.topics import NO_LEADER, Leader, TopicState, check
from wiresift.protocol.errors import ErrorCode, KafkaError
from wiresift.protocol.fetch import Wanted
from wiresift.protocol.messages import (
    CreateTopicsRequest,
    CreateTopicsResponse,
    ProduceRequest,
    ProduceResponse,
)

_TIMEOUT_MS = 5000


def creatable(
    name: str, partitions: int, replicas: int, configs: Mapping[str, str]
) -> CreateTopicsRequest.CreatableTopic:
    kind = CreateTopicsRequest.CreatableTopic
    entries = [kind.CreatableTopicConfig(name=key, value=value) for key, value in configs.items()]
    return kind(name=name, num_partitions=partitions, replication_factor=replicas, configs=entries)


class OwnTopic:
    """Every method raises `KafkaError`, and may be called again after that."""

    def __init__(
        self,
        cluster: Cluster,
        name: str,
        configs: Mapping[str, str] | None,
        replicas: int | None = None,
    ) -> None:
        """With `configs`, it is made if it is missing, unless the upstream is Wiresift."""
        self.name = name
        self._cluster = cluster
        self._configs = configs
        self._replicas = replicas
        self._state: TopicState | None = None

    async def locate(self) -> tuple[TopicState, Leader]:
        cluster = self._cluster
        state = self._state and cluster.topic(self._state.id)
        if state is None:
            found = (await cluster.describe([self.name]))[self.name]
            if found == ErrorCode.UNKNOWN_TOPIC_OR_PARTITION and self._configs is not None:
                await self._make(self._configs)
                found = (await cluster.describe([self.name]))[self.name]
            if not isinstance(found, TopicState):
                raise KafkaError(found, f"{self.name}: {found.name}")
            cluster.track(state := found)
            self._state = state
        if (leader := state.partitions[0].leader).node == NO_LEADER:
            self._check(ErrorCode.LEADER_NOT_AVAILABLE)
        return state, leader

    async def write(self, batch: bytes) -> int:
        """Returns the batch's first offset, once all replicas in sync have it."""
        _, leader = await self.locate()
        kind = ProduceRequest.TopicProduceData
        partitions = [kind.PartitionProduceData(index=0, records=batch)]
        request = ProduceRequest(
            transactional_id=None,
            acks=-1,
            timeout_ms=_TIMEOUT_MS,
            topic_data=[kind(name=self.name, partition_data=partitions)],
        )
        reply = await self._cluster.call(request, 9, ProduceResponse, leader.node)
        (result,) = reply.responses[0].partition_responses
        self._check(result.error_code)
        return result.base_offset

    async def offset(self, timestamp: int) -> int:
        """For a time, `LATEST` or `EARLIEST`. It is -1 if no record is that new."""
        state, _ = await self.locate()
        return await find_offset(self._cluster, state, 0, timestamp)

    async def read(self, offset: int, wait_ms: int) -> tuple[bytes, int, int]:
        """Whole batches, the offset that follows them, and the high watermark."""
        state, leader = await self.locate()
        wanted = Wanted(state.id.bytes, 0, leader.epoch, offset, BLOCK_BYTES)
        leaders = ClusterLeaders(self._cluster)
        (result,) = await leaders.fetch(leader.node, [wanted], False, wait_ms)
        self._check(result.error)
        piece = Piece(offset, b"".join(result.batches), [])
        return piece.data, piece.end, result.high_watermark

    async def _make(self, configs: Mapping[str, str]) -> None:
        if await self._cluster.identify():
            return
        replicas = self._replicas or min(len(self._cluster.alive), 3)
        topic = creatable(self.name, 1, replicas, configs)
        request = CreateTopicsRequest(topics=[topic], timeout_ms=_TIMEOUT_MS)
        (result,) = (await self._cluster.call(request, 7, CreateTopicsResponse)).topics
        if result.error_code != ErrorCode.TOPIC_ALREADY_EXISTS:
            check(result.error_code, f"cannot make {self.name}", result.error_message)

    def _check(self, code: int) -> None:
        if code:
            self._cluster.hurry()
        check(code, self.name)

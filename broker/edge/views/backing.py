"""The empty topic that gives a view its name, id, rights and committed offsets in Kafka."""

from wiresift.broker.edge.meaning import describe_configs
from wiresift.broker.upstream.cluster import Cluster
from wiresift.broker.upstream.own_topic import creatable
from wiresift.broker.upstream.topics import TopicState
from wiresift.protocol.messages import CreateTopicsRequest

TIMEOUT_MS = 5000
# Too small for a record of any use, but a transaction's marker (78 bytes) must fit.
_SEAL = {"max.message.bytes": "80"}


def backing_request(
    name: str, source: TopicState, validate_only: bool = False
) -> CreateTopicsRequest:
    replicas = min(len(partition.replicas) for partition in source.partitions)
    # With a broker down, Kafka still places replicas on it.
    topic = creatable(name, len(source.partitions), replicas, _SEAL)
    return CreateTopicsRequest(topics=[topic], timeout_ms=TIMEOUT_MS, validate_only=validate_only)


async def is_backing(cluster: Cluster, name: str) -> bool:
    """Whatever a record says, a topic without the seal may hold somebody's data."""
    return (await describe_configs(cluster, [name], list(_SEAL))).get(name) == _SEAL

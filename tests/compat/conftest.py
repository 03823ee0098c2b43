"""The tests run against a standalone gateway, and against one in front of Apache Kafka.

COMPAT_DEPLOYMENTS chooses among `standalone`, `before_kafka` and `edge`, with commas.
"""

import os

import pytest

from tests.compat.cluster import Cluster


@pytest.fixture(params=os.environ.get("COMPAT_DEPLOYMENTS", "standalone,before_kafka").split(","))
def deployment(request):
    """The gateway that clients connect to, and the one that has the log."""
    return request.getfixturevalue(request.param)


@pytest.fixture
def standalone(gateway):
    return gateway, gateway


@pytest.fixture
def before_kafka(front, kafka_broker):
    return front, kafka_broker


@pytest.fixture
def edge(fabric):
    return fabric.edges[0], fabric.origin


@pytest.fixture
def bootstrap(deployment):
    return deployment[0].bootstrap


@pytest.fixture
def cluster(bootstrap):
    with Cluster(bootstrap) as cluster:
        yield cluster


@pytest.fixture
def origin(deployment):
    """Where batches are as the producer sent them: records cross a switch uncompressed."""
    with Cluster(deployment[1].bootstrap) as cluster:
        yield cluster

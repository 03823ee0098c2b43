import pytest

from tests.harness.wire import Wire


@pytest.fixture(params=["standalone", "edge", pytest.param("kafka", marks=pytest.mark.compat)])
def deployment(request):
    """Every test here runs against each: the gateway that clients use, and the one with the log."""
    if request.param == "standalone":
        return (request.getfixturevalue("gateway"),) * 2
    if request.param == "kafka":
        return request.getfixturevalue("front"), request.getfixturevalue("kafka_broker")
    fabric = request.getfixturevalue("fabric")
    return fabric.edges[0], fabric.origin


@pytest.fixture
def bootstrap(deployment):
    return deployment[0].bootstrap


@pytest.fixture
def log_wire(deployment):
    """Shows batches as they are stored. The fabric carries single records, uncompressed."""
    with Wire(deployment[1].bootstrap) as client:
        yield client

import re
import uuid
from contextlib import ExitStack
from pathlib import Path

import pytest

# So that a rig's assertions show their values, as a test's do.
pytest.register_assert_rewrite(*(f"tests.{each.stem}" for each in Path(__file__).parent.iterdir()))

from tests.harness import namespace  # noqa: E402
from tests.harness.fabric import Fabric  # noqa: E402
from tests.harness.gateway import Gateway  # noqa: E402
from tests.harness.kafka import QUICK_GROUPS, KafkaCluster  # noqa: E402
from tests.harness.wire import Wire  # noqa: E402


def pytest_sessionstart():
    if namespace.is_inside():
        namespace.set_up()


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    """An isolated test runs in a pytest of its own. Its fixtures are also set up in this one."""
    if not pyfuncitem.get_closest_marker("isolated") or namespace.is_inside():
        return None
    quiet = "-q", "--tb=short", "-p", "no:cacheprovider"
    root = pyfuncitem.config.rootpath
    assert namespace.run_inside("-m", "pytest", *quiet, pyfuncitem.nodeid, cwd=root) == 0
    return True


@pytest.fixture(scope="session")
def gateway(tmp_path_factory):
    """A standalone gateway that many tests share. Do not stop it; use `name` for what you make."""
    with Gateway(tmp_path_factory.mktemp("gateway")) as shared:
        yield shared


@pytest.fixture(scope="session")
def fabric(tmp_path_factory):
    """An origin, a switch and an edge, shared as `gateway` is."""
    with Fabric(tmp_path_factory.mktemp("fabric")) as shared:
        yield shared


@pytest.fixture(scope="session")
def kafka_broker(tmp_path_factory):
    """Apache Kafka with one broker, shared as `gateway` is."""
    with KafkaCluster(tmp_path_factory.mktemp("kafka"), config=QUICK_GROUPS) as shared:
        shared.start_coordinators()
        yield shared


@pytest.fixture(scope="session")
def front(tmp_path_factory, kafka_broker):
    """A gateway in front of `kafka_broker`."""
    with Gateway(tmp_path_factory.mktemp("front"), "--upstream", kafka_broker.bootstrap) as shared:
        yield shared.wait_ready()


@pytest.fixture
def start_gateway(tmp_path_factory):
    """Starts a gateway of the test's own. Takes the arguments of `Gateway` after the folder."""
    with ExitStack() as stack:
        yield lambda *args, **options: stack.enter_context(
            Gateway(tmp_path_factory.mktemp("gateway"), *args, **options)
        )


@pytest.fixture
def bootstrap(gateway):
    return gateway.bootstrap


@pytest.fixture
def wire(bootstrap):
    with Wire(bootstrap) as client:
        yield client


@pytest.fixture
def name(request):
    """A name for a topic or a group that no other test uses."""
    return f"{re.sub('[^a-zA-Z0-9]+', '-', request.node.name)[5:45]}-{uuid.uuid4().hex[:8]}"

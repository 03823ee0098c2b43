"""Share groups (KIP-932), of which the gateway reads only topic ids and leader hints."""

import datetime
import io
import subprocess
import sys

import pytest
from kio.index import load_response_schema
from kio.schema.errors import ErrorCode
from kio.serial import entity_writer

from tests.cluster.rig import led
from tests.harness.gateway import eventually
from tests.harness.kafka import java
from tests.harness.wire import Wire
from wiresift.protocol import share
from wiresift.protocol.address import Address
from wiresift.protocol.frames import RESPONSE_HEADER, RequestHeader


@pytest.mark.parametrize("key", [share.SHARE_FETCH, share.SHARE_ACKNOWLEDGE])
@pytest.mark.parametrize("version", share.VERSIONS)
def test_leader_hints_are_rewritten(key, version):
    kind, header = load_response_schema(key, version), RequestHeader(key, version, 7, "", 0)
    endpoint = sys.modules[kind.__module__].NodeEndpoint
    given = {"throttle_time": datetime.timedelta(), "error_code": ErrorCode.none, "responses": ()}
    given["error_message"] = None
    given |= {name: datetime.timedelta() for name in kind.__annotations__ if "lock" in name}

    def reply(*endpoints):
        entity_writer(kind)(body := io.BytesIO(), kind(**given, node_endpoints=endpoints))
        return RESPONSE_HEADER.pack(5 + body.tell(), 7) + b"\0" + body.getvalue()

    assert share.brokers_in(header, reply()) == {}
    theirs = reply(*(endpoint(node_id=n, host="kafka", port=9092, rack=None) for n in (1, 2)))
    assert share.brokers_in(header, theirs) == {1: ("kafka", 9092), 2: ("kafka", 9092)}
    ours = share.with_brokers(header, theirs, {2: Address("gateway", 9095)})
    assert ours == reply(endpoint(node_id=2, host="gateway", port=9095, rack=None))


@pytest.mark.compat
@pytest.mark.timeout(600)
def test_a_topic_is_shared_and_a_view_is_refused(front, name):
    def consumer(topic):
        options = "--bootstrap-server", front.bootstrap, "--topic", topic, "--group", topic
        tool = "org.apache.kafka.tools.consumer.ConsoleShareConsumer"
        command = java(tool, *options, "--max-messages", 1, log_level="off")
        return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)

    with Wire(front.bootstrap) as wire:
        led(wire, name)
        wire.create_view(view := f"{name}.view", name, "true")
        with consumer(name) as of_topic, consumer(view) as of_view:
            try:
                eventually(lambda: wire.produce(name, [b"shared"]) and of_topic.poll() is not None)
                assert of_topic.stdout.read() == b"shared\n"
                eventually(lambda: f"a share group cannot read the view {view!r}" in front.output)
            finally:
                of_topic.kill()
                of_view.kill()

"""A filter that the operator binds to some consumers of a topic."""

import pytest
from confluent_kafka import Consumer, TopicPartition

from tests.harness.gateway import wiresift
from tests.harness.wire import Wire
from tests.security.accounts import SASL

BINDINGS = """
[[bindings]]
topic = "{topic}"
client_id = "legacy-*"
filter = "n >= 8"

[[bindings]]
topic = "{topic}"
principal = "User:alice"
filter = "n < 2"
"""
VALUES = [b'{"n": %d}' % n for n in range(10)]


def offsets(gateway, topic, client_id, **login):
    settings = {"bootstrap.servers": gateway.bootstrap, "client.id": client_id, "group.id": "g"}
    settings |= {"enable.partition.eof": True, "fetch.wait.max.ms": 10}
    with Consumer(settings | login) as consumer:
        consumer.assign([TopicPartition(topic, 0, 0)])
        found = []
        while not (message := consumer.poll(30)).error():
            assert (message.topic(), message.value()) == (topic, VALUES[message.offset()])
            found.append(message.offset())
    return found


@pytest.mark.compat
@pytest.mark.xdist_group("kafka")
@pytest.mark.parametrize("upstream", [None, "gateway", "kafka_broker"])
def test_a_client_id_is_filtered_under_the_topics_own_name(request, start_gateway, name, upstream):
    args = ("--upstream", request.getfixturevalue(upstream).bootstrap) if upstream else ()
    gateway = start_gateway(*args, config=BINDINGS.format(topic=name)).wait_ready()
    with Wire(gateway.bootstrap) as wire:
        wire.create_topic(name)
        while wire.produce(name, VALUES).error_code:
            pass
    assert offsets(gateway, name, "legacy-1") == [8, 9]
    assert offsets(gateway, name, "modern") == [*range(10)]


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-256"])
def test_a_principal_is_filtered_and_the_first_binding_wins(start_gateway, mechanism):
    origin = start_gateway()
    with Wire(origin.bootstrap) as wire:
        wire.create_topic("t")
        wire.produce("t", VALUES)
    origin.config = SASL + BINDINGS.format(topic="t")
    origin.restart()

    def login(user):
        secrets = {"sasl.username": user, "sasl.password": f"{user}-secret"}
        return secrets | {"security.protocol": "SASL_PLAINTEXT", "sasl.mechanism": mechanism}

    assert offsets(origin, "t", "any", **login("alice")) == [0, 1]
    assert offsets(origin, "t", "legacy-2", **login("alice")) == [8, 9]
    assert offsets(origin, "t", "any", **login("admin")) == [*range(10)]


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ('filter = "n > 1"', "give a principal, a client_id or both"),
        ('filter = "n >"\nclient_id = "a"', "setting bindings.0: filter"),
        ('filter = "true"\nclient_id = "a"\nformat = "avro"\nschema_file = "no.avsc"', "no.avsc"),
    ],
)
def test_a_wrong_binding_stops_the_start(tmp_path, lines, cause):
    (file := tmp_path / "wiresift.toml").write_text(f'[[bindings]]\ntopic = "t"\n{lines}')
    places = ("--listen", "127.0.0.1:0", "--metrics", "127.0.0.1:0", "--data-dir", tmp_path / "d")
    result = wiresift("serve", "--config", file, *places)
    assert result.returncode
    assert cause in result.stderr
    assert "Traceback" not in result.stderr

"""Formats through gateways: refusals, the registry and its outages."""

import asyncio
from contextlib import aclosing

import pytest

from tests.feed.rig import consume
from tests.formats.test_avro import trade, written
from tests.harness.fabric import Fabric
from tests.harness.gateway import eventually
from tests.harness.registry import Registry
from tests.harness.wire import Wire, records
from wiresift.clients import subscribe

INVALID_CONFIG = 40
AVRO = """{"type": "record", "name": "Trade", "fields": [
  {"name": "price", "type": ["null", "long"]},
  {"name": "side", "type": {"type": "enum", "name": "Side", "symbols": ["BUY", "SELL"]}}]}"""
PROTO = 'syntax = "proto3"; message Trade { int64 price = 1; repeated string tags = 2; }'
OLD = trade({"name": "price", "type": "int"})
NEW = trade({"name": "venue", "type": "string", "default": "A"}, {"name": "price", "type": "long"})


@pytest.mark.parametrize(
    ("format_", "schema", "text", "cause"),
    [
        ("avro", AVRO, "prise > 1", "did you mean price?"),
        ("avro", AVRO, 'price == "1"', "price is a number, not a string"),
        ("avro", AVRO, 'side == "SEL"', "it has BUY, SELL"),
        ("avro", AVRO, "avg(side, 1s) > 1", "side is a string, not a number"),
        ("avro", "{", "true", "not JSON"),
        ("avro", None, "true", "needs a schema"),
        ("avro-registry", AVRO, "true", "registry.url is not set"),
        ("protobuf", PROTO, 'tags == "a"', "no single value"),
        ("protobuf", PROTO, "price.x == 1", "has no field price.x"),
        ("protobuf", "message {", "true", "line 1"),
        ("protobuf", 'syntax = "proto3"; import "../../x.proto";', "true", "not valid"),
        ("p4", "header h { bit<7> a; }", "true", "line 1"),
        ("itch", None, "stock == 5", "stock is a string, not a number"),
        ("itch", AVRO, "true", "takes no schema"),
        ("xml", None, "true", "use one of json"),
    ],
)
def test_what_a_schema_rules_out_is_refused(wire, name, format_, schema, text, cause):
    wire.create_topic(name)
    more = {"format": format_} | ({"schema": schema} if schema else {})
    refusal = wire.create_view(f"{name}.view", name, text, error=INVALID_CONFIG, **more)
    assert cause in refusal.error_message


@pytest.fixture
def registry():
    with Registry() as running:
        yield running


def settings(registry):
    return f'[registry]\nurl = "{registry.url}"\nlogin = {{ user = "u", password = "p" }}'


def offsets(gateway, topic):
    return [message.offset() for message in consume(gateway.bootstrap, topic)]


def test_schemas_come_from_the_registry_with_their_references(start_gateway, registry):
    gateway = start_gateway(config=settings(registry))
    registry.register("money", 'syntax = "proto3"; message Money { int32 cents = 1; }', "PROTOBUF")
    schema = 'syntax = "proto3"; import "lib/money.proto"; message Trade { Money price = 1; }'
    prefix = registry.register("t-value", schema, "PROTOBUF", [("lib/money.proto", "money")])
    with Wire(gateway.bootstrap) as wire:
        wire.create_topic("t")
        wire.create_view("proto", "t", "price.cents > 5", format="protobuf-registry")
        wire.create_view("json", "t", "price.cents > 5", format="json-registry")
        protos = [prefix + b"\0\x0a\x02\x08" + bytes([cents]) for cents in (5, 6)]
        wire.produce("t", [*protos, prefix + b'{"price": {"cents": 6}}', b'{"price":{"cents":6}}'])
    assert registry.logins == {"Basic dTpw"}
    registry.outage = 503
    gateway.restart()
    assert (offsets(gateway, "proto"), offsets(gateway, "json")) == ([1], [2])


@pytest.mark.parametrize("status", [503, 404])
def test_an_outage_delays_records_and_drops_none(start_gateway, registry, status):
    gateway = start_gateway(config=settings(registry))
    old, new = registry.register("t-value", OLD), registry.register("t-value", NEW)
    with Wire(gateway.bootstrap) as wire:
        wire.create_topic("t")
        wire.create_view("v", "t", 'venue == "A" and price > 5', format="avro-registry")
        registry.outage = status
        unknown = b"\0\0\0\0\x63" + written(OLD, {"price": 9})
        olds = [old + written(OLD, {"price": price}) for price in (5, 6)]
        news = [new + written(NEW, {"price": 7, "venue": venue}) for venue in "BA"]
        wire.produce("t", [*olds, unknown, *news])
        assert records(wire.fetch("v", 0, max_wait_ms=300).records or b"") == []
        eventually(lambda: registry.refused > 2)
    assert gateway.metric("wiresift_schema_registry_failing") == 1
    registry.outage = None
    assert offsets(gateway, "v") == [1, 4]
    assert gateway.metric("wiresift_schema_registry_failing") == 0


async def test_a_new_schema_during_an_outage_crosses_the_switch(tmp_path, registry):
    old = registry.register("t-value", OLD)
    with (
        Fabric(tmp_path, config=settings(registry)) as fabric,
        Wire(fabric.origin.bootstrap) as wire,
    ):
        (edge,), wanted = fabric.edges, []
        wire.create_topic("t")
        wire.create_view("v", "t", "price > 5", format="avro-registry")

        def by_switch(prefix, schema):
            before = edge.metric("wiresift_records_received_total", path="switch")
            values = [prefix + written(schema, {"price": price}) for price in (5, 6)]
            wanted.append(wire.produce("t", values).base_offset + 1)
            assert offsets(edge, "v") in (wanted, wanted[:-1])
            return edge.metric("wiresift_records_received_total", path="switch") > before

        eventually(lambda: by_switch(old, OLD))
        new, registry.outage = registry.register("t-value", NEW), 503
        wanted.append(wire.produce("t", [new + written(NEW, {"price": 8})]).base_offset)
        eventually(lambda: registry.refused > 2)
        registry.outage = None
        eventually(lambda: offsets(edge, "v") == wanted)
        eventually(lambda: by_switch(new, NEW))
        options = {"start": "earliest", "registry": registry.url}
        async with aclosing(subscribe(edge.bootstrap, "v", **options)) as stream:
            assert [(await asyncio.wait_for(anext(stream), 30)).offset for _ in wanted] == wanted

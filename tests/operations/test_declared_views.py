import pytest

from tests.harness.gateway import Gateway, eventually
from tests.harness.wire import Wire, records


def declared(name, text="n > 1"):
    return (
        f'[views.declared."{name}.big"]\nsource = "{name}"\nfilter = "{text}"\n'
        f'[views.declared."{name}.three"]\nsource = "{name}.big"\nfilter = "n < 4"\n'
    )


def offsets(wire, view):
    return [each.offset for each in records(wire.fetch(view, 0, max_wait_ms=500).records or b"")]


def fill(wire, name):
    wire.create_topic(name)
    eventually(lambda: not wire.produce(name, [b'{"n": %d}' % n for n in range(5)]).error_code)


def refusal(gateway):
    gateway.launch()
    assert gateway.process.wait(60) == 1
    assert "Traceback" not in gateway.output
    return gateway.output


def test_views_wait_for_their_source_and_keep_their_filters(start_gateway):
    gateway = start_gateway(config=declared("t"))
    with Wire(gateway.bootstrap) as wire:
        fill(wire, "t")
        assert offsets(wire, "t.big") == [2, 3, 4]
    gateway.config = declared("t", "not n <= 1.0")
    with Wire(gateway.restart().bootstrap) as wire:
        assert offsets(wire, "t.three") == [2, 3]
    gateway.stop()
    gateway.config = declared("t", "n > 2")
    assert "views.declared.t.big: the view exists with the filter 'n > 1'" in refusal(gateway)
    gateway.config = '[views.declared.t]\nsource = "u"\nfilter = "true"'
    assert "a topic has that name" in refusal(gateway)


@pytest.mark.parametrize(
    ("config", "words"),
    [
        (declared("t", "n > m"), "views.declared.t.big: filter: column 5"),
        (declared("a b"), "is not a topic name"),
        ('views.declared.a = {source = "a", filter = "true"}', "declare its source 'a' before it"),
    ],
)
def test_a_mistake_stops_the_start(tmp_path, config, words):
    assert words in refusal(Gateway(tmp_path, config=config))


@pytest.mark.compat
def test_gateways_in_front_of_kafka_make_them_once(kafka_broker, start_gateway, name):
    upstream = "--upstream", kafka_broker.bootstrap
    gateways = [start_gateway(*upstream, config=declared(name)).wait_ready() for _ in range(2)]
    with Wire(gateways[0].bootstrap) as wire:
        fill(wire, name)
        eventually(lambda: offsets(wire, f"{name}.three") == [2, 3])
        eventually(lambda: offsets(wire, f"{name}.big") == [2, 3, 4])
    other = start_gateway(*upstream, config=declared(name, "n > 0"))
    eventually(lambda: "the view exists with the filter 'n > 1'" in other.output)

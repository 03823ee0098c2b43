"""The routes for operators, and how the process starts and stops."""

import asyncio
from contextlib import closing
from http.client import HTTPConnection

import pytest
from prometheus_client import CollectorRegistry

from tests.harness.wire import Wire, fetch_request, records
from wiresift.broker.gateway import Gateway
from wiresift.broker.monitoring import monitoring
from wiresift.broker.session import Session
from wiresift.broker.settings import Settings
from wiresift.protocol.address import Address


def test_a_serving_gateway_is_healthy_and_ready(gateway):
    assert gateway.http("/healthz") == gateway.http("/readyz") == (200, "ok\n")
    assert gateway.http("/other")[0] == 404


async def test_a_gateway_that_is_not_ready_says_why_and_is_still_healthy():
    def ask(method, path):
        with closing(HTTPConnection(*address, timeout=60)) as http:
            http.request(method, path)
            return (reply := http.getresponse()).status, reply.read()

    async with monitoring(
        Address("127.0.0.1", 0), CollectorRegistry(), lambda: "starting"
    ) as address:
        assert await asyncio.to_thread(ask, "GET", "/readyz") == (503, b"starting\n")
        assert await asyncio.to_thread(ask, "GET", "/healthz?x=1") == (200, b"ok\n")
        assert await asyncio.to_thread(ask, "HEAD", "/healthz") == (200, b"")
        assert (await asyncio.to_thread(ask, "POST", "/healthz"))[0] == 405
        assert (await asyncio.to_thread(ask, "GET", "/"))[0] == 404
        reader, writer = await asyncio.open_connection(*address)
        writer.write(b"not HTTP\r\n\r\n")
        assert await reader.read() == b""
        writer.close()


def test_the_gauges_follow_connections_and_topics(gateway, name):
    def gauges():
        return [gateway.metric(f"wiresift_{kind}") for kind in ("topics", "partitions")]

    before = gauges()
    with Wire(gateway.bootstrap) as wire:
        wire.create_topic(name, 3)
        assert [b - a for a, b in zip(before, gauges(), strict=True)] == [1, 3]
        assert gateway.metric("wiresift_connections") >= 1
        wire.delete_topic(name)
    assert gauges() == before


def test_each_record_is_scanned_once_for_all_views_and_consumers(gateway, wire, name):
    def counts():
        kinds = "view_scanned_records_total", "view_matches_total", "views"
        return [gateway.metric(f"wiresift_{kind}") for kind in kinds]

    before = counts()
    wire.create_topic(name)
    wire.produce(name, [b'{"n":%d}' % n for n in range(100)])
    views = [wire.create_view(f"{name}.{n}", name, f"n < {n}").name for n in range(1, 5)]
    for view in views * 2:
        found = records(wire.fetch(view, 0, max_wait_ms=60_000).records)
        assert len(found) == int(view[-1])
    assert [b - a for a, b in zip(before, counts(), strict=True)] == [100, 10, 4]


@pytest.mark.parametrize(
    ("listen", "advertise", "expected"),
    [
        ("0.0.0.0:9092", None, "192.0.2.7:9092"),
        ("[::]:9092", None, "192.0.2.7:9092"),
        ("localhost:9092", None, "localhost:9092"),
        ("0.0.0.0:9092", "kafka.example:19092", "kafka.example:19092"),
    ],
)
def test_a_client_is_sent_to_an_address_that_it_can_reach(listen, advertise, expected):
    unstarted = Gateway(Settings(listen=listen, advertise=advertise))
    session = Session("192.0.2.1", 50_000, local_host="192.0.2.7")
    assert str(unstarted.advertised(session)) == expected


def test_a_long_poll_does_not_hold_up_a_stop(start_gateway):
    gateway = start_gateway()
    with Wire(gateway.bootstrap) as wire:
        wire.create_topic("t")
        wire.send(fetch_request("t", {0: 0}, max_wait_ms=120_000), 12)
        assert gateway.stop() == 0
        with pytest.raises(ConnectionError):
            wire.receive()

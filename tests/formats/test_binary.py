"""Fixed layouts, and ITCH against itchfeed."""

import struct

from itch.messages import messages as ITCH_TYPES  # noqa: N812

from tests.feed import rig as feeds
from tests.formats.rig import assert_reads_as, extracted, format_for
from tests.harness.gateway import wiresift
from tests.harness.shared import shared
from tests.strategies import key_of

LAYOUT = """
header head_t { bit<3> version; bit<5> kind; int<16> delta; }
header quote_t { @text bit<32> stock; bit<64> size; }
parser P(packet_in packet, out headers_t hdr) {
    state start { packet.extract(hdr.head); transition select(hdr.head.kind) { 2: quote; } }
    state quote { packet.extract(hdr.quote); transition accept; }
}
"""
NAMES = {
    "stock": "stock",
    "price": "price",
    "shares": "shares",
    "locate": "stock_locate",
    "timestamp": "timestamp",
    "order_ref": "order_reference_number",
    "match_number": "match_number",
    "side": "buy_sell_indicator",
}


def test_a_layout_follows_its_parser():
    quote = struct.pack(">Bh4sQ", 0b101_00010, -7, b"AB  ", 2**64 - 1)
    head = {"version": 5, "kind": 2, "delta": -7}
    body = {"stock": "AB", "size": 2**64 - 1}
    values = [quote, quote[:-1], b"\3" + quote[1:], b"\2"]
    other = {"version": 0, "kind": 3, "delta": -7}
    readings = [head | body | {"head": head, "quote": body}, head | {"head": head}]
    assert_reads_as(format_for("p4", LAYOUT), values, [*readings, other | {"head": other}, {}])


def parsed(message):
    return ITCH_TYPES[message[:1]](message)


def test_itch_reads_as_in_itchfeed():
    messages = feeds.day(1000)
    rows = extracted(format_for("itch"), [(name,) for name in NAMES], messages)
    compared = set()
    for message, row in zip(messages, rows, strict=True):
        for ours, theirs in NAMES.items():
            if (value := getattr(parsed(message), theirs, None)) is not None:
                assert row[ours,] == key_of(value.rstrip() if type(value) is bytes else value)
                compared.add(ours)
    assert compared == NAMES.keys()


def test_a_kafka_consumer_reads_a_view_of_a_feed(gateway, wire, name, tmp_path):
    (own := tmp_path / "own.pcap").write_bytes(
        feeds.capture(map(feeds.frame, feeds.packets(feeds.day(500))))
    )
    for number, file in enumerate([own, *shared("itch/Multiple*"), *shared("itch/*.itch.gz")]):
        feeds.fed(gateway, topic := f"{name}-{number}", file)
        source = [(m.offset(), m.value()) for m in feeds.consume(gateway.bootstrap, topic)]
        priced = [(n, v, parsed(v)) for n, v in source if v[:1] in b"AFP"]
        stock, price = b"GOOGL   ", 500_000
        if number:
            stock, price = priced[0][2].stock, priced[0][2].price - 1
        text = (
            f'type in ("A", "F", "P") and stock == "{stock.decode().strip()}" and price > {price}'
        )
        made = ("view", "create", f"{topic}.view", "--source", topic, "--filter", text)
        result = wiresift(*made, "--format", "itch", "--bootstrap-server", gateway.bootstrap)
        assert result.returncode == 0, result.stderr
        got = [(m.offset(), m.value()) for m in feeds.consume(gateway.bootstrap, f"{topic}.view")]
        assert got == [(n, v) for n, v, m in priced if m.stock == stock and m.price > price] != []

"""The readers of captures, MoldUDP64 and ITCH files, against dpkt and itchfeed."""

import io
import random
import struct
from contextlib import suppress

import dpkt
import pytest

from tests.feed.rig import ITCH_TYPES, SESSION, capture, day, frame, in_ip, itch_file, mold
from wiresift.protocol import itch, moldudp64, pcap

PAYLOAD = mold(7, day(3))
IP = bytes(in_ip(PAYLOAD))
IP6 = bytes(dpkt.ip6.IP6(nxt=17, plen=len(IP) - 20, data=IP[20:]))
WITH_OPTIONS = bytes(dpkt.ip.IP(p=17, hl=6, opts=b"\1\1\1\0", data=IP[20:]))


def datagrams(data):
    return [pcap.datagram(each) for each in pcap.read_frames(io.BytesIO(data).read)]


def messages(data, step=1 << 16):
    file = io.BytesIO(data)
    return [m for some in itch.read_messages(lambda size: file.read(step)) for m in some]


@pytest.mark.parametrize("writer", [dpkt.pcap.Writer, dpkt.pcapng.Writer])
@pytest.mark.parametrize(
    ("link_type", "data"),
    [
        (1, frame(PAYLOAD)),
        (1, frame(PAYLOAD) + b"trailer and checksum"),
        (1, bytes(12) + b"\x88\xa8\0\1\x81\0\0\2\x08\0" + IP),
        (1, bytes(12) + b"\x86\xdd" + IP6),
        (0, b"\2\0\0\0" + IP),
        (101, WITH_OPTIONS),
        (113, bytes(dpkt.sll.SLL(data=IP))),
        (276, bytes(dpkt.sll2.SLL2(data=IP))),
    ],
    ids=["ethernet", "trailer", "two-vlans", "ipv6", "loopback", "raw", "cooked", "cooked-2"],
)
def test_links(writer, link_type, data):
    assert (
        datagrams(capture([data] * 2, writer, linktype=link_type)) == [(26477, PAYLOAD, True)] * 2
    )


def test_a_big_endian_capture_in_nanoseconds():
    data = frame(PAYLOAD)
    head = dpkt.pcap.FileHdr(magic=dpkt.pcap.TCPDUMP_MAGIC_NANO)
    record = dpkt.pcap.PktHdr(caplen=len(data), len=len(data))
    assert datagrams(bytes(head) + bytes(record) + data) == [(26477, PAYLOAD, True)]


def test_each_section_of_a_pcapng_file_has_its_own_links():
    sections = [capture([frame(PAYLOAD)], dpkt.pcapng.Writer)]
    sections.append(capture([IP], dpkt.pcapng.Writer, linktype=101))
    assert datagrams(b"".join(sections)) == [(26477, PAYLOAD, True)] * 2


def test_what_is_not_a_whole_datagram():
    later_fragment = IP[:6] + b"\0\x10" + IP[8:]
    tcp = bytes(dpkt.ip.IP(p=6, data=dpkt.tcp.TCP(data=PAYLOAD)))
    found = datagrams(capture([later_fragment, tcp, b"", IP[:-1]], linktype=101))
    assert found == [None, None, None, (26477, PAYLOAD[:-1], False)]
    with pytest.raises(ValueError, match="link type is 105"):
        datagrams(capture([IP], linktype=105))


@pytest.mark.parametrize("writer", [dpkt.pcap.Writer, dpkt.pcapng.Writer])
def test_a_cut_capture_is_noticed_and_damage_raises_nothing_else(writer):
    one, two = (capture([frame(PAYLOAD)] * count, writer) for count in (1, 2))
    for size in range(len(one) + 1, len(two)):
        with pytest.raises(ValueError, match=f"ends inside the block at byte {len(one)}"):
            datagrams(two[:size])
    rng = random.Random(1)
    for _ in range(2000):
        damaged = bytearray(two)
        damaged[rng.randrange(4, len(two))] = rng.choice([0, 1, 255, rng.randrange(256)])
        with suppress(ValueError):
            for found in filter(None, datagrams(bytes(damaged))):
                moldudp64.decode(found.payload)


def test_moldudp64():
    assert moldudp64.decode(PAYLOAD) == (SESSION, 7, day(3), False)
    assert moldudp64.decode(mold(9, [b"", b"x"], "S")) == ("S".ljust(10), 9, [b"", b"x"], False)
    assert moldudp64.decode(mold(9, [])) == (SESSION, 9, [], False)
    assert moldudp64.decode(mold(9, [], count=0xFFFF)) == (SESSION, 9, [], True)
    others = [PAYLOAD[:size] for size in range(len(PAYLOAD))]
    others += PAYLOAD + b"\0", b"\x1b" + PAYLOAD[1:], b"\xe9" + PAYLOAD[1:], mold(9, [], count=3)
    assert not any(map(moldudp64.decode, others))
    assert moldudp64.request(SESSION, 5, 10**6) == struct.pack(">10sQH", b"000012345A", 5, 0xFFFE)


def test_the_lengths_are_those_of_itchfeed():
    assert {kind[0]: layout.message_size for kind, layout in ITCH_TYPES.items()} == itch.LENGTHS


@pytest.mark.parametrize("lengths", [True, False])
@pytest.mark.parametrize("step", [1, 37, 1 << 16])
def test_an_itch_file_in_any_pieces(lengths, step):
    assert messages(itch_file(day(200), lengths), step) == day(200)


def test_the_end_of_an_itch_file():
    sound = itch_file(day(2))
    assert messages(sound + b"\0\0") == day(2)
    assert messages(sound + b"\0\3Zab") == [*day(2), b"Zab"]
    for tail, problem in [
        (b"\0", "ends inside the message at"),
        (sound[:10], "ends inside the message at"),
        (b"\0\0Z", "damaged at"),
        (b"\0\x1eA" + bytes(29), "damaged at"),
    ]:
        with pytest.raises(ValueError, match=f"{problem} byte {len(sound)}"):
            messages(sound + tail)

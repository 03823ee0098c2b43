"""For each example: frames made with dpkt, and what each must cause on each port."""

import socket
import struct
from collections import defaultdict
from random import Random

import dpkt
from itch.messages import messages as ITCH_TYPES  # noqa: N812

from tests.feed import rig as feeds


def ipv4(payload=b"", port=4000, dst="192.0.2.9", src="192.0.2.1", sport=4001, macs=b"\2\4"):
    udp = dpkt.udp.UDP(sport=sport, dport=port, ulen=8 + len(payload), data=payload)
    ip = dpkt.ip.IP(p=17, src=socket.inet_aton(src), dst=socket.inet_aton(dst), data=udp)
    return bytes(dpkt.ethernet.Ethernet(src=macs[:1] * 6, dst=macs[1:] * 6, data=ip))


def ipv6(dst):
    ip = dpkt.ip6.IP6(nxt=59, hlim=9, src=bytes(16), dst=socket.inet_pton(socket.AF_INET6, dst))
    return bytes(dpkt.ethernet.Ethernet(type=0x86DD, data=bytes(ip) + bytes(20)))


def to_port(frame, port):
    at = len(frame) - len(dpkt.ethernet.Ethernet(frame).data.data) + 2
    return frame[:at] + port.to_bytes(2) + frame[at + 2 :]


def to(frame, *ports):
    return frame, {port: [frame] for port in ports}


def split(frame, ports_of):
    """Each subscriber gets a packet for each of its messages, with that message's own number."""
    wanted, ethernet = defaultdict(list), dpkt.ethernet.Ethernet(frame)
    ip, head = ethernet.data, frame[: 14 + 4 * len(getattr(ethernet, "vlan_tags", ()))]
    session, sequence, count = struct.unpack_from(">10sQH", rest := ip.data.data)
    rest = rest[20:]
    for n in range(count):
        size = 2 + int.from_bytes(rest[:2])
        block, rest = rest[:size], rest[size:]
        payload = struct.pack(">10sQH", session, sequence + n, 1) + block
        ip.data, ip.sum = (
            frame[len(head) + 20 :][:4] + struct.pack(">HH", 28 + size, 0) + payload,
            0,
        )
        for port in ports_of(ITCH_TYPES[block[2:3]](block[2:])):
            wanted[port].append(head + bytes(ip))
    return frame, wanted


def order(n, stock, price, shares):
    message = feeds.add_order(n, stock, price)
    return message[:20] + shares.to_bytes(4) + message[24:]


def market_data():
    rng, prices = Random(1), []

    def ports_of(message):
        if message.message_type not in b"AF":
            return set()
        stock, ports = message.stock.strip(), set()
        ports |= {2} if stock == b"BFN" and message.shares > 100 else set()
        ports |= {1} if stock == b"GOOGL" and message.price > 500_000 else set()
        ports |= {2, 3} if stock in (b"GOOGL", b"MSFT") and message.shares >= 1000 else set()
        if stock == b"ACME":
            prices.append(message.price)
            ports |= {4} if sum(prices) / len(prices) > 600_000 else set()
        return ports

    for count in (1, 2, 3, 5, 8, 17, 30):
        messages = feeds.day(count, count)
        for n in rng.sample(range(count), count - count // 3):
            stock = rng.choice(["GOOGL", "GOOG", "MSFT", "BFN", "ACME"])
            price = rng.choice([500_000, 500_001, 750_000])
            messages[n] = order(n, stock, price, rng.choice([100, 101, 1000]))
        yield split(ipv4(feeds.mold(100 * count, messages), 26477), ports_of)
    assert len(prices) > 3
    yield to(ipv4(feeds.mold(9, []), 26477), 1, 2, 3, 4)
    yield to(ipv4(feeds.mold(9, [], count=0xFFFF), 26477), 1, 2, 3, 4)
    whole = [order(n, "BFN", 1, 101) for n in range(2)]
    cut = ipv4(feeds.mold(1, whole)[:-1], 26477)
    yield cut, split(ipv4(feeds.mold(1, whole[:1]), 26477), ports_of)[1]
    yield to(ipv4(feeds.mold(1, whole), 26478))


def telemetry():
    for switch, latency, depth, *ports in [
        *((2, 101, 0, 1), (2, 100, 9999), (3, 500, 10_000, 2), (3, 501, 2**24 - 1, 1, 2)),
        (4, 2**32 - 1, 0),
    ]:
        yield to(ipv4(struct.pack(">III", switch, latency, 255 << 24 | depth), 32766), *ports)


def ip():
    for address, *ports in [
        *(("10.0.0.1", 1), ("10.0.0.2", 2), ("10.0.0.3",), ("10.0.1.0", 3)),
        *(("10.255.255.255", 3), ("11.0.0.0",)),
    ]:
        yield to(ipv4(dst=address), *ports)
    yield to(ipv6("::a00:1"))


def identifier_routing():
    yield from (to(ipv6("2001:db8::1001"), 1), to(ipv6("2001:db8:7::1001"), 1))
    yield from (to(ipv6("2001:db8::2002"), 2), to(ipv6("2001:db8::1:0:1001")), to(ipv4()))


def hot_content():
    for port in 2, 2, 1, 1:
        yield from (to(ipv6("b001::7"), port), to(ipv6("b001::8"), 2))
    yield to(ipv6("b002::7"))


def dns():
    def query(name, kind=dpkt.dns.DNS_A):
        return dpkt.dns.DNS(id=77, qd=[dpkt.dns.DNS.Q(name=name, type=kind)])

    for name in "h105", "h106":
        reply = query(name)
        reply.qr, reply.aa = 1, 1
        reply.an = [dpkt.dns.DNS.RR(name=name, ttl=60, ip=bytes([10, 0, 0, int(name[1:])]))]
        back = ipv4(bytes(reply), 4001, "192.0.2.1", "192.0.2.9", 53, b"\4\2")
        yield ipv4(bytes(query(name)), 53), {0: [back[:40] + b"\0\0" + back[42:]]}
    for other in query("h107"), query("h105.example"), query("h105", dpkt.dns.DNS_AAAA):
        yield to(ipv4(bytes(other), 53), 2)
    yield to(ipv4(bytes(query("h105")), 54))


def highway():
    for x, y, speed, *ports in [
        *((11, 39, 56, 1), (10, 39, 56), (11, 39, 55), (15, 35, 71, 1, 2), (-20, -5, 255, 2)),
        (-21, 0, 255),
    ]:
        yield to(ipv4(struct.pack(">IhhB", 1, x, y, speed)), *ports)


def pub_sub():
    for topic, partition, *ports in [
        *(("orders", 3, 1, 2), ("orders", 4, 1, 3), ("orders2", 0), ("logs.", 0, 4)),
        *(("logs.web", 9, 4), ("logs", 0), ("logs/", 0)),
    ]:
        yield to(ipv4(topic.ljust(32).encode() + partition.to_bytes(4) + b"body", 9092), *ports)


def together():
    yield from (*market_data(), *telemetry(), *ip())
    # What an application's own rules leave goes by IP.
    yield to(ipv4(struct.pack(">III", 2, 101, 0), 32766, "10.0.0.2"), 1)
    yield to(ipv4(struct.pack(">III", 2, 100, 0), 32766, "10.0.0.2"), 2)


CASES = {
    each.__name__.replace("_", "-"): each
    for each in (
        *(market_data, telemetry, ip, identifier_routing, hot_content, dns, highway, pub_sub),
        together,
    )
}

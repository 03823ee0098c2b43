"""The fabric's program on each switch, with random entries and datagrams."""

import random
import socket
import struct
from collections import Counter

import pytest

from tests.harness.rack import KINDS, Rack
from tests.offload import rig
from tests.strategies import FIELDS, encode_batch, random_filter, random_record
from wiresift.filters.matcher import extractor
from wiresift.offload import tables
from wiresift.offload.control.link import Connector
from wiresift.offload.control.transition import transition
from wiresift.offload.program import shipped_program
from wiresift.offload.tags.entries import bloom_entries, membership_entries
from wiresift.offload.tags.membership import encode
from wiresift.offload.topology import Port

PORTS = (rig.ORIGIN_PORT, *rig.EDGE_PORTS)
BURST = 8
_IPV4, _ARP = 0x0800, 0x0806
_BROADCAST, _MAC = b"\xff" * 6, b"\2" * 6


def checksum(header):
    total = sum(struct.unpack(">10H", header))
    return 0xFFFF - total % 0xFFFF if total % 0xFFFF else 0


def udp_frame(source, destination, payload):
    addresses = socket.inet_aton(source) + socket.inet_aton(destination)
    ip = struct.pack(">BBHIBBH", 0x45, 0, 28 + len(payload), 0, 64, 17, 0) + addresses
    ip = ip[:10] + checksum(ip).to_bytes(2) + ip[12:]
    udp = struct.pack(">HHHH", 7001, 7000, 8 + len(payload), 0)
    return _BROADCAST + _MAC + _IPV4.to_bytes(2) + ip + udp + payload


def arp_request(source, target):
    body = struct.pack(">HHBBH", 1, _IPV4, 6, 4, 1) + _MAC + socket.inet_aton(source)
    return _BROADCAST + _MAC + _ARP.to_bytes(2) + body + bytes(6) + socket.inet_aton(target)


class Cables:
    """The far ends of the switch's ports."""

    def __init__(self, rack):
        self._sockets = rack.cables
        for raw in rack.cables.values():
            raw.settimeout(20)

    def exchange(self, port, frames):
        """What the frames cause on each port. An ARP that follows them to a port ends its list."""
        for frame in frames:
            self._sockets[port].send(frame)
        for other in PORTS:
            target = rig.SWITCH_IP if other == port else rig.ip_of(other)
            self._sockets[port].send(arp_request(rig.ip_of(port), target))
        return {other: found for other in PORTS if (found := list(self._until_arp(other)))}

    def _until_arp(self, port):
        while (kind := int.from_bytes((frame := self._sockets[port].recv(9000))[12:14])) != _ARP:
            if kind == _IPV4:
                yield frame

    def switched(self, port, datagrams):
        frames = [udp_frame(rig.ip_of(port), rig.SWITCH_IP, each) for each in datagrams]
        copies = self.exchange(port, frames)
        for out, frame in ((out, frame) for out, found in copies.items() for frame in found):
            addresses = socket.inet_aton(rig.SWITCH_IP) + socket.inet_aton(rig.ip_of(out))
            assert frame[26:38] == addresses + struct.pack(">HH", 7000, 7001)
            assert checksum(frame[14:34]) == 0
        return {out: [frame[42:] for frame in found] for out, found in copies.items()}


def mistreated(rng, datagrams):
    for datagram in datagrams:
        roll, at = rng.random(), rng.randrange(len(datagram))
        if roll < 0.03:
            yield datagram[:at] + bytes([datagram[at] ^ 0x10]) + datagram[at + 1 :]
        elif roll < 0.06:
            yield from (datagram, rng.choice(datagrams))
        elif roll < 0.97:
            yield datagram


def tag_entries(rng):
    ports = [Port("s1", port) for port in PORTS]
    encoding = encode([rng.sample(ports, 2) for _ in range(4)], 2)
    entries = bloom_entries(ports, [frozenset(ports[2:])])
    entries |= membership_entries(rig.STREAM, ports[1:], encoding)
    return {
        k: (*v[:-1], rng.randrange(2)) if k.table in tables.DATED else v for k, v in entries.items()
    }


def random_tag(rng):
    bits = [rng.getrandbits(64) | rng.getrandbits(64) | rng.getrandbits(64) for _ in range(4)]
    return rng.choice([2, 4]), [*bits, rng.randrange(4), rng.randrange(9), 0, 0]


def random_probe(rng):
    return (
        b"WP\1"
        + bytes([*rng.randbytes(5), rng.choice([0, 128]) + rng.choice(PORTS)])
        + rng.randbytes(63)
    )


def check_plain_traffic(cables):
    plain = udp_frame(rig.ip_of(2), rig.ip_of(63), b"not for the switch")
    assert cables.exchange(2, [plain]) == {63: [plain]}
    assert cables.exchange(2, [udp_frame(rig.SWITCH_IP, rig.ip_of(63), b"in its name")]) == {}


async def compare(rounds, cables, session, device):
    counts, state, capacity = Counter(), rig.Tables(), rig.sizes()
    demands, fields, publisher = [], FIELDS, rig.publisher(sequence=2**32 - 100)

    async def write(updates):
        assert await session.write(updates) == []
        assert not any(device.write(updates))

    def send(rng, count):
        datagrams = state.datagrams(publisher, [random_record(rng, n) for n in range(count)])
        tagging = rng.randrange(4), False, [[random_tag(rng)], [random_tag(rng), None]], [1] * count
        channel = (rng.choice([0, state.channel]), 1, extractor([]), 0)
        batch = encode_batch([random_record(rng, n) for n in range(count)])
        publisher.publish(channel, 0, batch, 1 << 26, tagging=tagging)
        datagrams += [*publisher.take(count // 2), random_probe(rng)]
        datagrams = list(mistreated(rng, datagrams + publisher.take(len(publisher))))
        for start in range(0, len(datagrams), BURST):
            burst = datagrams[start : start + BURST]
            port = rig.ORIGIN_PORT if rng.random() < 0.95 else 2
            ours = rig.switched(device, burst, port)
            assert cables.switched(port, burst) == ours
            counts.update(datagrams=len(burst), copies=sum(map(len, ours.values())))

    await write(rig.inserts(rig.WIRING))
    check_plain_traffic(cables)
    for seed in range(rounds):
        rng = random.Random(seed)
        if seed % 4 == 0:
            demands, fields = [rig.demand("false")], rng.sample(FIELDS, rng.choice([1, 3, 12]))
        if seed % 10 == 9:
            publisher = rig.publisher(epoch=seed, sequence=2**32 - 20, size=548)
        for _ in range(3):
            ports = rng.sample(rig.EDGE_PORTS, rng.randint(1, 3))
            demands.append(rig.demand(random_filter(rng, 2, fields).text, *ports))
        state.contents = dict(device.contents)
        state.subscribe(list({each.filter: each for each in demands}.values()), capacity)
        wanted = state.contents | tag_entries(rng)
        build, sweep = transition(device.contents, wanted, capacity)
        for step in build + sweep:
            await write(step)
            send(rng, 2)
        send(rng, 40)
        lost = [k for k in device.contents if k.table not in tables.WIRING and rng.random() < 0.1]
        await write([tables.Update("delete", key, ()) for key in lost])
        send(rng, 10)
        assert await session.read() == device.contents
    return counts


@pytest.mark.isolated
@pytest.mark.parametrize("kind", KINDS)
async def test_it_gives_what_the_interpreter_gives(kind):
    with Rack(kind, PORTS) as rack:
        async with Connector(rack.settings, shipped_program())() as session:
            counts = await compare(30, Cables(rack), session, rig.BareDevice(rig.sizes()))
    assert counts["copies"] > 1000

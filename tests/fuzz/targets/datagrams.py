"""The input is a series of datagrams, which go to a receiver both directly and through a switch.

Each stands behind its length. Unless its first byte is zero, its length and CRCs are repaired.
"""

import struct
import zlib
from contextlib import suppress
from random import Random

import crc32c

from tests.offload import rig
from tests.strategies import encode_batch, encode_marker, random_record
from wiresift.filters.filter import Filter
from wiresift.filters.matcher import Matcher
from wiresift.native import BatchError
from wiresift.native.fabric import Publisher, Receiver
from wiresift.offload.tables import CHANNELS, GROUPS, LEAVES, STAGES, Key, lanes_of
from wiresift.protocol.batches import spans

WORDS = [b"WS\x02", b"\x7f" + b"\xff" * 7, b"\x80" + bytes(7), b"\xff" * 8]
BODY_LENGTH_AT, BODY_CRC_AT, CRC_AT, HEADER_BYTES = 6, 20, 108, 112
STREAM, CHANNEL, INLET, OUTLET = 1, 1, 1, 2
KEY = bytes(range(32))
TABLES = Matcher([Filter.parse('a > 0 or @header.h == "a"')]).snapshot()


def seeds():
    rng = Random(0)
    for size, key in [(1400, None), (200, None), (1400, KEY)] * 4:
        records = [random_record(rng, offset) for offset in range(rng.randint(1, 3))]
        data = encode_batch(records) + encode_marker(3, 7)
        publisher = Publisher(STREAM, 1, rng.choice([0, 2**32 - 3]), size, key)
        publisher.mark(CHANNEL, 9, [(0, 0, 0, 0, False, False), (1, 5, 0, 9, True, True)])
        publisher.publish((CHANNEL, 9, TABLES.extractor, 0), 0, data, len(data))
        publisher.mark(CHANNEL, 9, [(0, 4, 0, 4, False, False)])
        lead = b"\0" if key else b"\1"
        yield b"".join(lead + len(one).to_bytes(2) + one for one in publisher.take(100))


def datagrams(data):
    while data:
        end = 3 + int.from_bytes(data[1:3])
        datagram = bytearray(data[3:end])
        if data[0] and len(datagram) >= HEADER_BYTES:
            struct.pack_into(">H", datagram, BODY_LENGTH_AT, len(datagram) - HEADER_BYTES)
            struct.pack_into(">I", datagram, BODY_CRC_AT, crc32c.crc32c(datagram[HEADER_BYTES:]))
            struct.pack_into(">I", datagram, CRC_AT, zlib.crc32(datagram[:CRC_AT]))
        yield bytes(datagram)
        data = data[end:]


def switch():
    device, delivery = rig.BareDevice(rig.sizes()), (1, lanes_of([OUTLET]))
    entries = {
        Key(CHANNELS, (CHANNEL,)): (1, 1, *delivery),
        Key(STAGES[0], (1, 0, 2**57), 1): (2,),
        Key(STAGES[0], (1, 2**57 + 1, 2**59), 1): (0,),
        Key(LEAVES, (2,)): delivery,
        Key(GROUPS, (1,)): (OUTLET,),
    }
    assert not any(device.write(rig.inserts(rig.WIRING | entries)))
    return device


def check(data):
    plane, direct, keyed, switched = switch(), Receiver(None), Receiver(KEY), Receiver(None)
    for datagram in datagrams(data):
        direct.receive(datagram)
        keyed.receive(datagram)
        for port, (copy,) in rig.switched(plane, [datagram], INLET).items():
            assert port == OUTLET
            assert datagram[HEADER_BYTES:].startswith(copy[HEADER_BYTES:])
            switched.receive(copy)
    for run in direct.runs() + keyed.runs() + switched.runs():
        check_run(run)


def check_run(run):
    assert run.start <= run.end
    end = run.start
    for span in spans(run.batches):
        assert end <= span.base_offset < span.end_offset <= run.end
        end = span.end_offset
    with suppress(BatchError):
        TABLES.scan(run.batches, run.partition, run.start)

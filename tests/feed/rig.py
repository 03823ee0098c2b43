"""Makes feeds with other people's code, and reads what arrived with librdkafka."""

import io
import json
import random
import struct

import dpkt
from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, TopicPartition
from itch.messages import messages as ITCH_TYPES  # noqa: N812

from tests.harness.gateway import wiresift

SESSION = "000012345A"
STOCKS = ("GOOGL", "GOOG", "MSFT", "A")


def add_order(n, stock, price):
    nanoseconds = (34_200 * 10**9 + n * 10**6).to_bytes(6)
    head = b"A" + struct.pack(">HH", 1, 0) + nanoseconds
    return head + struct.pack(">QcI8sI", n, b"B", 100, stock.ljust(8).encode(), price)


def day(count, seed=1):
    """Orders around a price of 500,000, and every other type of message with arbitrary fields."""
    rng, kinds = random.Random(seed), sorted(ITCH_TYPES.items())
    made = []
    for n in range(count):
        kind, layout = rng.choice(kinds)
        other = kind + bytes(rng.choices(b"ABCDEFGH", k=layout.message_size - 1))
        order = add_order(n, rng.choice(STOCKS), 500_000 + rng.randint(-2, 2))
        made.append(rng.choice([order, other]))
    return made


def itch_file(messages, lengths=True):
    return b"".join((len(message) * lengths).to_bytes(2) + message for message in messages)


def mold(sequence, messages, session=SESSION, count=None):
    count = len(messages) if count is None else count
    return struct.pack(">10sQH", session.ljust(10).encode(), sequence, count) + itch_file(messages)


def packets(messages, each=5):
    return [mold(at + 1, messages[at : at + each]) for at in range(0, len(messages), each)]


def in_ip(payload, port=26477):
    udp = dpkt.udp.UDP(dport=port, ulen=8 + len(payload), data=payload)
    return dpkt.ip.IP(p=17, dst=bytes([233, 54, 12, 111]), data=udp)


def frame(payload, port=26477):
    return bytes(dpkt.ethernet.Ethernet(data=in_ip(payload, port)))


def capture(frames, writer=dpkt.pcap.Writer, **options):
    out = writer(file := io.BytesIO(), **options)
    for each in frames:
        out.writepkt(each, 0)
    return file.getvalue()


def feed(gateway, topic, *args):
    return wiresift("feed", *args, "--topic", topic, "--bootstrap-server", gateway.bootstrap)


def fed(gateway, topic, *args):
    result = feed(gateway, topic, *args, "--json")
    assert (result.returncode, result.stderr) == (0, "")
    return json.loads(result.stdout)


def consume(bootstrap, topic, partition=0):
    settings = {"group.id": "unused", "enable.partition.eof": True, "fetch.wait.max.ms": 10}
    consumer = Consumer({"bootstrap.servers": bootstrap, "enable.auto.commit": False} | settings)
    consumer.assign([TopicPartition(topic, partition, OFFSET_BEGINNING)])
    got = []
    while not (message := consumer.poll(30)).error():
        got.append(message)
    consumer.close()
    assert message.error().code() == KafkaError._PARTITION_EOF
    return got


def numbered(bootstrap, topic):
    """The sequence and the value of each record."""
    return [(int(dict(m.headers())["sequence"]), m.value()) for m in consume(bootstrap, topic)]

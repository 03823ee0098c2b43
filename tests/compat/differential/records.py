"""Scenarios that write records, read them and look up their offsets."""

import struct

import crc32c
from kafka.record.legacy_records import LegacyRecordBatchBuilder

from tests.compat.cluster import CODECS
from tests.compat.differential.session import CLOSED, scenario, values
from tests.compat.differential.transcript import T0
from tests.harness.wire import batch

MIB = 1 << 20
# Where a field is in a batch, and its format.
MAGIC, ATTRIBUTES, LAST_OFFSET_DELTA, COUNT = (16, "b"), (21, "h"), (23, "i"), (57, "i")
BASE_OFFSET, MAX_TIMESTAMP = (0, "q"), (35, "q")


def edited(data, field, value):
    """A batch with one field of its header changed, and a CRC to match."""
    data, (position, kind) = bytearray(data), field
    struct.pack_into(">" + kind, data, position, value)
    struct.pack_into(">I", data, 17, crc32c.crc32c(data[21:]))
    return bytes(data)


def old_format(magic):
    builder = LegacyRecordBatchBuilder(magic, 0, MIB)
    builder.append(0, T0, None, b"old")
    return bytes(builder.build())


def written(topic, records, partition=0):
    return [topic | {"partition_data": [{"index": partition, "records": records}]}]


def read(topic, *offsets, **fields):
    """The topics of a fetch from partitions 0, 1... An offset of None leaves one out."""
    partitions = [
        {"partition": index, "fetch_offset": offset, "partition_max_bytes": MIB} | fields
        for index, offset in enumerate(offsets)
        if offset is not None
    ]
    return [{"topic": topic.name, "topic_id": topic.topic_id, "partitions": partitions}]


def listed(topic, timestamp, partition=0, **fields):
    partitions = [{"partition_index": partition, "timestamp": timestamp} | fields]
    return [{"name": topic.name, "partitions": partitions}]


@scenario("produce")
def produce(s):
    topic, good = s.topic(), values("a", "b")
    for number, codec in enumerate(CODECS):
        s.ask(codec, topic_data=written(topic, values("a" * 200, "b" * 200, codec=number)))
    record = {"key": b"", "value": None, "headers": [("h", b"1"), ("h", None)], "timestamp": T0}
    s.ask("a tombstone", topic_data=written(topic, batch([record])), acks=1)
    s.ask("a wrong latest time", topic_data=written(topic, edited(good, MAX_TIMESTAMP, T0 + 99)))
    s.ask("two acknowledgements", topic_data=written(topic, good), acks=2)
    s.ask("a missing partition", topic_data=written(topic, good, 9))
    s.ask("a missing topic", topic_data=written(s.missing_topic(), good) + written(topic, good))
    s.ask("no topic", topic_data=[])
    s.check("what was written", "fetch", 12, topics=read(topic, 0))


@scenario("produce")
def produce_bad_batches(s):
    topic, good = s.topic(), values("a", "b")
    packed = values("a" * 200, "b" * 200, codec=1)
    for step, records in {
        "no batch": b"",
        "a few bytes": good[:10],
        "a batch cut short": good[:-1],
        "two batches": good + good,
        "a wrong CRC": good[:-2] + b"?" + good[-1:],
        "an unknown format": edited(good, MAGIC, 3),
        "format 0": old_format(0),
        "format 1": old_format(1),
        "an unknown codec": edited(good, ATTRIBUTES, 7),
        "not gzip": edited(good, ATTRIBUTES, 1),
        "a control batch": edited(good, ATTRIBUTES, 0x20),
        "a first offset": edited(good, BASE_OFFSET, 5),
        "a count of zero": edited(good, COUNT, 0),
        "a wrong last offset": edited(good, LAST_OFFSET_DELTA, 5),
        "too few records": edited(edited(good, COUNT, 3), LAST_OFFSET_DELTA, 2),
        "too few packed records": edited(edited(packed, COUNT, 3), LAST_OFFSET_DELTA, 2),
        "too many records": edited(edited(good, COUNT, 1), LAST_OFFSET_DELTA, 0),
        "a time next century": batch([b"a"], timestamp=5_000_000_000_000),
    }.items():
        s.ask(step, topic_data=written(topic, records))
    s.check("the end after refusing", "list_offsets", topics=listed(topic, -1))


@scenario("produce")
def produce_under_topic_configs(s):
    configs = {"cleanup.policy": "compact", "message.timestamp.type": "LogAppendTime"}
    topic = s.topic(configs=configs | {"max.message.bytes": "200"})
    keyed = {"key": b"k", "value": b"v", "timestamp": T0}
    s.ask("stamped by the broker", topic_data=written(topic, batch([keyed])))
    s.ask("no key", topic_data=written(topic, batch([keyed, keyed | {"key": None}])))
    s.ask("too large", topic_data=written(topic, batch([keyed | {"value": b"v" * 200}])))
    s.check("what was stamped", "fetch", 12, topics=read(topic, 0))


@scenario("produce")
def produce_without_acknowledgement(s):
    topic, connection = s.topic(), s.connect()
    for step, partition in ("unacknowledged", 0), ("unacknowledged and refused", 9):
        connection.send(
            "produce", s.version, topic_data=written(topic, values("a"), partition), acks=0
        )
        try:
            s.note(step, connection.call("list_offsets", 5, topics=listed(topic, -1)))
        except ConnectionError:
            s.note(step, CLOSED)


@scenario("produce")
def produce_idempotently(s):
    topic, producer_id = s.topic(), s.do("init_producer_id").producer_id
    for step, epoch, sequence in [
        ("the first batch", 0, 0),
        ("the second batch", 0, 2),
        ("the first batch again", 0, 0),
        ("a gap", 0, 9),
        ("an overlap", 0, 3),
        ("no sequence", 0, -1),
        ("a new epoch in mid-sequence", 1, 4),
        ("a new epoch", 1, 0),
        ("the old epoch", 0, 4),
        *((f"sequence {n}", 1, n) for n in range(2, 12, 2)),
        ("a duplicate five batches back", 1, 2),
        ("a duplicate six batches back", 1, 0),
    ]:
        records = values("a", "b", producer=(producer_id, epoch, sequence))
        s.ask(step, topic_data=written(topic, records))
    records = values("a", producer=(s.do("init_producer_id").producer_id, 0, 4))
    s.ask("a first sequence above zero", topic_data=written(topic, records))


@scenario("fetch")
def fetch(s):
    topic = s.topic(partitions=3)
    for partition in 0, 1:
        s.append(topic, values("a", "b", "c"), partition)
        s.append(topic, values("d" * 200, "e" * 200, first=3, codec=1), partition)
    s.append(topic, values("z" * 200, codec=CODECS.index("zstd")), 2)

    s.ask("from the start and from within a batch", topics=read(topic, 0, 4))
    s.ask("read committed", topics=read(topic, 0), isolation_level=1)
    s.ask("at the end", topics=read(topic, 5), min_bytes=1, max_wait=5)
    s.ask("too few bytes", topics=read(topic, 0), min_bytes=MIB, max_wait=5)
    s.ask("out of range", topics=read(topic, 6, -1))
    s.ask("zstd", topics=read(topic, None, None, 0))
    s.ask("a small partition limit", topics=read(topic, 0, 0, partition_max_bytes=1))
    s.ask("a limit within the second batch", topics=read(topic, 0, 0, partition_max_bytes=100))
    s.ask("a small reply limit", topics=read(topic, 0, 0), max_bytes=1)
    s.ask("a missing partition", topics=read(topic, 0, None, None, 0))
    s.ask("a missing topic", topics=read(s.missing_topic(), 0))
    s.ask("no topic", topics=[])
    if s.version >= 9:
        s.ask("the leader's epoch", topics=read(topic, 0, current_leader_epoch=0))
        s.ask("a later epoch", topics=read(topic, 0, current_leader_epoch=1))

    poll = {"topics": read(topic, 5), "min_bytes": 1, "max_wait": 50_000}
    waiting = s.connect().send("fetch", s.version, **poll)
    s.append(topic, values("f", first=5))
    woken = waiting()
    if s.broker.lags:
        # Kafka notes its bounds before it reads, so a fetch that meets the write has the old ones.
        settled = s.broker.connection().call("fetch", s.version, **poll)
        for bound in "high_watermark", "last_stable_offset":
            woken.responses[0].partitions[0][bound] = settled.responses[0].partitions[0][bound]
    s.note("woken by a write", woken)


@scenario("fetch")
def fetch_in_a_session(s):
    if s.version < 7:
        return
    topic = s.topic(partitions=2)
    s.append(topic, values("a"))

    def ask(step, epoch, topics=(), **fields):
        fields = {"session_id": session_id, "session_epoch": epoch, "topics": [*topics]} | fields
        return s.check(step, "fetch", s.version, **fields)

    session_id = 0
    session_id = ask("opened", 0, read(topic, 0, 0)).session_id
    ask("moved on", 1, read(topic, 1))
    ask("nothing new", 2)
    s.append(topic, values("b"), 1)
    ask("news in a partition that is not named", 3)
    forgotten = {"topic": topic.name, "topic_id": topic.topic_id, "partitions": [1]}
    ask("a partition forgotten", 4, forgotten_topics_data=[forgotten])
    ask("a partition added again", 5, read(topic, None, 1))
    ask("a wrong epoch", 9)
    ask("an unknown session", 1, session_id=session_id ^ 1 or 2)
    ask("closed", -1, read(topic, 1))
    ask("after closing", 6)


@scenario("list_offsets")
def list_offsets(s):
    topic = s.topic(partitions=2)
    s.append(topic, values("a", "b", first=10))
    s.append(topic, values("c" * 200, "d" * 200, first=30, codec=1))
    s.append(topic, values("late", first=20))
    times = {"latest": -1, "earliest": -2, "the highest time": -3, "earliest local": -4}
    times |= {"latest tiered": -5, "an unknown code": -9, "time zero": 0}
    times |= {f"time {delta}": T0 + delta for delta in (11, 12, 20, 31, 32)}
    for step, timestamp in times.items():
        s.ask(step, topics=listed(topic, timestamp))
        s.ask(f"{step} of an empty partition", topics=listed(topic, timestamp, 1))
    s.ask("a missing partition", topics=listed(topic, -1, 9))
    s.ask("a missing topic", topics=listed(s.missing_topic(), -1))
    twice = listed(topic, -1)[0]
    s.ask("a partition twice", topics=[twice | {"partitions": twice["partitions"] * 2}])
    s.ask("a later epoch", topics=listed(topic, -1, current_leader_epoch=1))


@scenario("offset_for_leader_epoch")
def offset_for_leader_epoch(s):
    topic = s.topic(partitions=2)
    s.append(topic, values("a", "b"))
    for step, name, partition, epoch, current in [
        ("the first epoch", topic.name, 0, 0, 0),
        ("an empty partition", topic.name, 1, 0, -1),
        ("no epoch", topic.name, 0, -1, -1),
        ("an epoch to come", topic.name, 0, 1, -1),
        ("a later current epoch", topic.name, 0, 0, 1),
        ("a missing partition", topic.name, 9, 0, -1),
        ("a missing topic", s.name("missing"), 0, 0, -1),
    ]:
        asked = {"partition": partition, "leader_epoch": epoch, "current_leader_epoch": current}
        s.ask(step, topics=[{"topic": name, "partitions": [asked]}])

"""Reading and writing a cluster with librdkafka, directly or through a gateway."""

import json
import threading
import time
import uuid
from collections import defaultdict
from contextlib import ExitStack, closing

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaException, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

from tests.harness.gateway import DEADLINE_SECONDS, eventually
from tests.harness.wire import records

QUICK_RETURN = {"reconnect.backoff.max.ms": 200, "retry.backoff.max.ms": 200, "log_level": 0}


def create(bootstrap, name, partitions=1, config=None, **options):
    admin = AdminClient({"bootstrap.servers": bootstrap})
    topic = NewTopic(name, partitions, config=config or {}, **options)
    admin.create_topics([topic], operation_timeout=30)[name].result(DEADLINE_SECONDS)


def create_view(bootstrap, name, source, text):
    create(bootstrap, name, config={"wiresift.source": source, "wiresift.filter": text})


def led(wire, name, partitions=1):
    """Makes a topic. Kafka acknowledges one before its partitions have leaders."""
    wire.create_topic(name, partitions)
    eventually(lambda: not any(wire.list_offset(name, -1, n).error_code for n in range(partitions)))


def fetched(wire, topic, offset, partition=0):
    """The offsets and values of the first reply that has any."""

    def attempt():
        reply = wire.fetch(topic, offset, partition, max_wait_ms=200)
        found = records(reply.records or b"")
        return [(each.offset, each.value) for each in found if each.offset >= offset]

    return eventually(attempt)


class _Running(ExitStack):
    def _repeat(self, step):
        stop, self.fault = threading.Event(), None

        def run():
            try:
                while not stop.is_set():
                    step()
            except Exception as error:
                self.fault = error

        (thread := threading.Thread(target=run)).start()
        self.callback(thread.join)
        self.callback(stop.set)


class Reader(_Running):
    """Reads committed records from the start, and never resets its position in silence."""

    def __init__(self, bootstrap, topic, partitions, **settings):
        super().__init__()
        self.got, self.errors = defaultdict(list), []
        defaults = {"group.id": uuid.uuid4().hex, "enable.auto.commit": False}
        defaults |= {
            "auto.offset.reset": "error",
            "check.crcs": True,
            "bootstrap.servers": bootstrap,
        }
        self._consumer = self.enter_context(closing(Consumer(defaults | QUICK_RETURN | settings)))
        self._consumer.assign(
            [TopicPartition(topic, n, OFFSET_BEGINNING) for n in range(partitions)]
        )
        self._repeat(self._poll)

    @property
    def count(self):
        return sum(map(len, list(self.got.values())))

    def _poll(self):
        for m in self._consumer.consume(1000, 0.05):
            if m.error():
                self.errors.append(m.error())
            else:
                self.got[m.partition()].append((m.offset(), m.timestamp()[1], m.key(), m.value()))


class Writer(_Running):
    """Record n is {"n": n, "kind": n % 10} and padding. Every fifth transaction is aborted."""

    def __init__(self, bootstrap, topic, partitions, *, transactional):
        super().__init__()
        self.sent, self._topic, self._partitions = 0, topic, partitions
        self._transactional = transactional
        settings = {"bootstrap.servers": bootstrap, "enable.idempotence": True} | QUICK_RETURN
        settings |= {"transactional.id": uuid.uuid4().hex} if transactional else {}
        self._producer = Producer(settings)
        if transactional:
            self._producer.init_transactions(DEADLINE_SECONDS)
        self.push(self._finish)
        self._repeat(self._transact if transactional else self._send)

    def _send(self):
        for n in range(self.sent, self.sent + 10):
            value = json.dumps({"n": n, "kind": n % 10, "pad": "x" * (n * n % 2003)})
            self._producer.produce(self._topic, value, f"k{n}", n // 10 % self._partitions)
        self.sent += 10
        time.sleep(0.02)
        self._producer.poll(0)

    def _transact(self):
        self._producer.begin_transaction()
        for _ in range(3):
            self._send()
        self._producer.flush(DEADLINE_SECONDS)
        abort = self.sent % 150 == 0
        while True:
            try:
                end = (
                    self._producer.abort_transaction if abort else self._producer.commit_transaction
                )
                end(DEADLINE_SECONDS)
                break
            except KafkaException as error:
                abort |= error.args[0].txn_requires_abort()
                if not (abort or error.args[0].retriable()) or error.args[0].fatal():
                    raise
        time.sleep(0.2)

    def _finish(self, failure, *_):
        assert self.fault is None
        # A test that has failed may leave its cluster dead, and its own cause is the one to show.
        assert failure or self._producer.flush(DEADLINE_SECONDS) == 0

"""Two leaders of a Kafka partition may differ at the same offset, and two origins may overlap."""

import pytest

from tests.offload import rig
from tests.oracle import Record
from tests.strategies import decode_batches, encode_batch
from wiresift.filters.filter import Filter
from wiresift.filters.matcher import extractor
from wiresift.native.fabric import NO_EPOCH, Publisher, Receiver
from wiresift.offload.control.messages import Certificate, topic_tag
from wiresift.offload.fabric.live import SILENCE_S, Live

TAG = topic_tag(rig.TOPIC)


def records(value, start, end):
    return [Record(n, n, None, value) for n in range(start, end)]


class Edge:
    """Hears every datagram as the origin sent it, which is with generation 0."""

    def __init__(self):
        self.live, self._receiver = Live(1 << 24), Receiver(None)
        self.subscription = self.live.subscribe(rig.TOPIC, Filter.parse("@timestamp >= 0"))
        since = {self.subscription.filter.key: 0}
        self.live.certify(Certificate(host="edge", topic=rig.TOPIC, generation=0, since=since))

    def hear(self, datagrams, now=0.0):
        for datagram in datagrams:
            self._receiver.receive(datagram)
        for run in self._receiver.runs():
            self.live.accept(run, now)

    def read(self, offset, leader_epoch, partition=0):
        found = self.subscription.read(partition, offset, 1 << 24, leader_epoch)
        return found and decode_batches(b"".join(piece.batches for piece in found[0]))


@pytest.fixture
async def edge():
    await (edge := Edge()).live.compile()
    return edge


def origin(stream=1):
    return Publisher(stream, 100 + stream, 0, 1472, None)


def published(publisher, sent, leader_epoch, partition=0):
    start, end = sent[0].offset, sent[-1].offset + 1
    publisher.mark(1, TAG, [(partition, start, 0, end, False, False)], leader_epoch)
    channel = (1, TAG, extractor([None]), 0)
    publisher.publish(channel, partition, encode_batch(sent), 1 << 26, leader_epoch)
    return publisher.take(len(publisher))


def test_records_are_given_only_for_their_leader_epoch(edge):
    edge.hear(published(origin(), sent := records(b"a", 0, 5), 3))
    assert edge.read(0, 3) == sent
    assert edge.subscription.live(0, 3).position == 5
    for other in NO_EPOCH, 2, 4:
        assert edge.read(0, other) is None
        assert edge.subscription.live(0, other) is None


def test_an_origins_own_log_is_given_for_any(edge):
    edge.hear(published(origin(), sent := records(b"a", 0, 5), NO_EPOCH))
    assert edge.read(0, NO_EPOCH) == edge.read(0, 0) == sent


@pytest.mark.parametrize("start", [2, 5, 7])
@pytest.mark.parametrize("lost", [0, 1])
@pytest.mark.parametrize("same_origin", [True, False])
def test_a_new_leader_replaces_all_that_the_old_one_had(edge, start, lost, same_origin):
    edge.hear(published(first := origin(), records(b"old", 0, 5), 3))
    sent = records(b"new", start, 9)
    edge.hear(published(first if same_origin else origin(2), sent, 4)[lost:])
    assert edge.read(start, 4) == sent
    assert edge.read(start - 1, 4) is None
    assert edge.read(0, 3) is None


def test_an_origin_that_still_reads_the_old_leader_is_not_heard(edge):
    edge.hear(published(origin(1), sent := records(b"new", 0, 5), 4))
    edge.hear(published(origin(2), records(b"old", 5, 9), 3))
    assert edge.read(0, 4) == sent
    assert edge.subscription.live(0, 4).position == 5


def test_origins_that_overlap_deliver_each_record_once(edge):
    one, other, sent = origin(1), origin(2), records(b"a", 0, 9)
    for publisher, part in (one, sent[:5]), (other, sent[:5]), (other, sent[5:]), (one, sent[5:]):
        edge.hear(published(publisher, part, 3))
    assert edge.read(0, 3) == sent


def test_a_partition_falls_silent_by_itself(edge):
    edge.hear(published(origin(1), records(b"a", 0, 5), 3), now=0)
    edge.hear(published(origin(2), sent := records(b"b", 0, 5), 3, partition=1), now=SILENCE_S)
    woken = []
    edge.subscription.watchers[0][None] = lambda: woken.append(0)
    edge.live.expire(1.5 * SILENCE_S)
    assert (edge.read(0, 3), edge.read(0, 3, partition=1), woken) == (None, sent, [0])


def test_a_forgotten_partition_rejoins(edge):
    edge.hear(published(publisher := origin(), records(b"a", 0, 5), 3))
    edge.live.forget(rig.TOPIC, 0)
    edge.hear(published(publisher, sent := records(b"a", 5, 9), 3))
    assert (edge.read(0, 3), edge.read(5, 3)) == (None, sent)


def test_the_leader_epoch_fits_in_the_mtu(edge):
    datagrams = published(publisher := origin(), sent := records(bytes(5000), 0, 1), 3)
    publisher.mark(1, TAG, [(n, 1, 0, 1, False, False) for n in range(200)], 3)
    edge.hear(datagrams := datagrams + publisher.take(len(publisher)))
    assert max(map(len, datagrams)) == 1472
    assert edge.read(0, 3) == sent

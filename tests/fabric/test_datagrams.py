"""From the publisher through the switch to a receiver, one fault at a time."""

import pytest

from tests.offload import rig
from tests.oracle import Record
from wiresift.native.fabric import Receiver

KEY = bytes(range(32))
RECORDS = [Record(n, n, b"odd" if n % 2 else b"even", b"v%d" % n, (("h", None),)) for n in range(8)]
EVEN, ODD = RECORDS[::2], RECORDS[1::2]


@pytest.fixture
def state():
    state = rig.Tables()
    state.subscribe([rig.demand('@key == "even"', 2), rig.demand('@key == "odd"', 63)], rig.sizes())
    return state


@pytest.fixture
def device(state):
    device = rig.BareDevice(rig.sizes())
    device.write(rig.inserts(state.contents))
    return device


@pytest.mark.parametrize("sequence", [0, 2**32 - 4])
def test_records_for_others_are_no_loss_even_as_numbers_wrap(state, device, sequence):
    copies = rig.switched(device, state.datagrams(rig.publisher(sequence=sequence), RECORDS))
    assert rig.received(copies[2]) == ([(0, 8)], EVEN)
    assert rig.received(copies[63]) == ([(0, 8)], ODD)


def test_a_loss_before_the_switch_shows_on_every_port(state, device):
    datagrams = state.datagrams(rig.publisher(), RECORDS)
    del datagrams[1 + 4]
    copies = rig.switched(device, datagrams)
    assert rig.received(copies[2])[0] == [(0, 3), (6, 8)]
    assert rig.received(copies[63])[0] == [(0, 4), (5, 8)]


def test_a_loss_after_the_switch_shows_on_its_port(state, device):
    copies = rig.switched(device, state.datagrams(rig.publisher(), RECORDS))[2]
    assert rig.received(copies[:3] + copies[4:]) == ([(0, 3), (6, 8)], EVEN[:2] + EVEN[3:])


def test_a_lost_tail_is_not_accounted_for(state, device):
    copies = rig.switched(device, state.datagrams(rig.publisher(), RECORDS))[2]
    assert rig.received(copies[:-2] + copies[-1:])[0] == [(0, 5)]


def test_duplicates_are_dropped(state, device):
    twice = [each for one in state.datagrams(rig.publisher(), RECORDS) for each in (one, one)]
    copies, receiver = rig.switched(device, twice)[2], Receiver(None)
    assert rig.received(copies + copies, receiver) == ([(0, 8)], EVEN)
    assert receiver.counts()["late"] == len(copies) == 6


@pytest.mark.parametrize("key", [None, KEY])
def test_any_damaged_byte_is_noticed(state, device, key):
    copies = rig.switched(device, state.datagrams(rig.publisher(key=key), RECORDS))[2]
    for at, byte in enumerate(copies[1]):
        damaged, receiver = copies[1][:at] + bytes([byte ^ 1]) + copies[1][at + 1 :], Receiver(key)
        assert rig.received([copies[0], damaged, *copies[2:]], receiver) == ([(2, 8)], EVEN[1:])
        assert receiver.counts()["corrupt"] + receiver.counts()["unauthenticated"] == 1


@pytest.mark.parametrize("size", [None, 0, 1, 1300, 1301, 70_000, 1 << 20])
def test_records_of_any_size(state, device, size):
    record = Record(0, 0, b"even", None if size is None else bytes(size))
    datagrams = state.datagrams(rig.publisher(), [record])
    assert max(map(len, datagrams)) <= 1472
    assert rig.received(rig.switched(device, datagrams)[2]) == ([(0, 1)], [record])


def test_only_the_publishers_port_may_publish(state, device):
    datagrams = state.datagrams(rig.publisher(), RECORDS)
    assert rig.switched(device, datagrams, port=2) == {}
    assert rig.switched(device, datagrams).keys() == {2, 63}


@pytest.mark.parametrize("key", [None, bytes(32)])
def test_datagrams_without_the_key_are_dropped_and_counted(state, device, key):
    copies = rig.switched(device, state.datagrams(rig.publisher(key=key), RECORDS))[2]
    assert rig.received(copies, receiver := Receiver(KEY)) == ([], [])
    assert receiver.counts()["unauthenticated"] == len(copies)

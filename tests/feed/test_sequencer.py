import math
import random

import pytest

from wiresift.cli.feed import sequencer as module
from wiresift.cli.feed.sequencer import Run, Sequencer
from wiresift.protocol.moldudp64 import Packet, request


def packet(first, count, session="S", **fields):
    return Packet(session, first, [b"%d" % n for n in range(first, first + count)], **fields)


def numbers(runs):
    found = [(n, m) for run in runs for n, m in enumerate(run.messages, run.sequence)]
    assert all(b"%d" % n == message for n, message in found)
    return [n for n, _ in found]


@pytest.mark.parametrize("wait", [0, 3, math.inf])
def test_every_message_is_accounted_for_on_two_bad_lines(wait):
    for seed in range(100):
        rng, arrivals = random.Random(seed), [(-1, packet(1, 1))]
        for _ in range(2):
            first = 2
            while first < 200:
                count = min(rng.randrange(6), 200 - first)
                for _ in range(rng.choice([0, 1, 1, 1, 2])):
                    arrivals.append((first + rng.expovariate(0.2), packet(first, count)))
                first += count
        arrivals.append((1000, packet(200, 0, ends_session=True)))
        sequencer, runs = Sequencer(wait), []
        for now, each in sorted(arrivals):
            sequencer.receive(each, now)
            runs += sequencer.take(now)
        got = numbers(runs + sequencer.take(math.inf))

        session, sent = sequencer.sessions["S"], [int(m) for _, p in arrivals for m in p.messages]
        missing = [n for first, last in session.gaps for n in range(first, last + 1)]
        assert got == sorted(set(got))
        assert sorted(got + missing) == list(range(1, 200))
        assert (session.messages, session.missing) == (len(got), len(missing))
        assert session.late == sum(n in missing for n in sent)
        assert session.duplicates == len(sent) - len(got) - session.late
        assert sequencer.ended
        if wait == math.inf:
            assert got == sorted(set(sent))


def test_joining_midway_is_no_gap_and_waits_for_the_other_line():
    sequencer = Sequencer(1)
    sequencer.receive(packet(50, 2), 0)
    sequencer.receive(packet(48, 2), 0)
    assert sequencer.take(0.9) == sequencer.requests(0.9) == []
    assert numbers(sequencer.take(1)) == [48, 49, 50, 51]
    sequencer.receive(packet(47, 2), 2)
    session = sequencer.sessions["S"]
    assert (session.first, session.missing, session.late, session.duplicates) == (48, 0, 1, 1)


def test_a_gap_stays_open_while_it_is_being_filled():
    sequencer = Sequencer(1)
    sequencer.receive(packet(1, 1), 0)
    sequencer.receive(packet(10, 0), 0)
    assert sequencer.requests(0) == [request("S", 2, 8)]
    assert sequencer.requests(0.01) == []
    assert sequencer.requests(0.06) == [request("S", 2, 8)]
    sequencer.receive(packet(2, 3), 0.9)
    assert sequencer.requests(0.9) == [request("S", 5, 5)]
    assert numbers(sequencer.take(1.5)) == [1, 2, 3, 4]
    assert not sequencer.sessions["S"].gaps
    sequencer.take(2)
    assert list(sequencer.sessions["S"].gaps) == [(5, 9)]


def test_resuming_reports_what_passed_meanwhile():
    sequencer = Sequencer(0, after=Run("S", 5, [b"5"]))
    sequencer.receive(packet(8, 1), 0)
    assert numbers(sequencer.take(0)) == [8]
    assert list(sequencer.sessions["S"].gaps) == [(6, 7)]


def test_bounds(monkeypatch):
    monkeypatch.setattr(module, "MAX_HELD_BYTES", 10_000)
    sequencer = Sequencer(math.inf)
    for first in range(1, 5000, 2):
        sequencer.receive(packet(first, 1), 0)
    session = sequencer.sessions["S"]
    assert len(session.held) < 40
    assert len(numbers(sequencer.take(0))) == 2500 - len(session.held) == session.gap_count + 1
    assert len(session.gaps) == module.MAX_LISTED_GAPS
    for n in range(300):
        sequencer.receive(packet(1, 1, session=str(n)), 0)
    assert (len(sequencer.sessions), sequencer.untracked) == (256, 45)

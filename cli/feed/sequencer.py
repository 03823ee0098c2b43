"""Puts each session's messages in order, once each, and accounts for those that never came.

A packet that is ahead of its turn is held. The gap before it is given up when the packet has
waited long enough, or when too much is held. Time is an argument, and there is no I/O.
"""

import heapq
import itertools
import math
from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import NamedTuple

from wiresift.cli.feed.errors import FeedError
from wiresift.protocol import moldudp64
from wiresift.protocol.moldudp64 import Packet

MAX_HELD_BYTES = 64 << 20
MAX_SESSIONS = 256
MAX_LISTED_GAPS = 1000
REQUEST_SECONDS = 0.05
"""Between requests for the same missing message."""
# Roughly what Python spends on keeping a packet, and each of its messages.
_PACKET_BYTES, _MESSAGE_BYTES = 256, 48


class Run(NamedTuple):
    """Consecutive messages."""

    session: str
    sequence: int
    messages: Sequence[bytes]


class Gap(NamedTuple):
    first: int
    last: int


class _Held(NamedTuple):
    sequence: int
    serial: int
    arrived_at: float
    size: int
    messages: Sequence[bytes]


@dataclass(slots=True)
class Session:
    name: str
    padded: str
    expected: int | None = None
    """`None` until it is settled where a session that was joined midway begins."""
    first: int | None = None
    last: int | None = None
    messages: int = 0
    missing: int = 0
    duplicates: int = 0
    late: int = 0
    """Messages that came after later ones had been passed on."""
    gap_count: int = 0
    gaps: deque[Gap] = field(default_factory=lambda: deque(maxlen=MAX_LISTED_GAPS))
    counted: int = 0
    """Messages that came without a number, and were given the next."""
    begins_at: int = 0
    ends_at: int | None = None
    held: list[_Held] = field(default_factory=list)
    filled_at: float = -math.inf
    requested: tuple[int, float] = (0, 0.0)


class Sequencer:
    def __init__(
        self,
        wait_seconds: float,
        on_gap: Callable[[str, Gap], None] = lambda session, gap: None,
        after: Run | None = None,
    ) -> None:
        """`after` is one message. It and those before it in its session count as passed on."""
        self.sessions: dict[str, Session] = {}
        self.untracked = 0
        """Packets of sessions beyond `MAX_SESSIONS`."""
        self._wait_seconds = wait_seconds
        self._on_gap = on_gap
        self._after = after
        self._held_bytes = 0
        self._serials = itertools.count()
        self._runs: list[Run] = []

    @property
    def ended(self) -> bool:
        """Whether every session has said that it is over, and is accounted for."""
        sessions = self.sessions.values()
        return bool(sessions) and all(s.ends_at is not None and not s.held for s in sessions)

    def receive(self, packet: Packet, now: float) -> None:
        if (session := self._session(packet.session)) is None:
            self.untracked += 1
            return
        sequence, messages = packet.sequence, packet.messages
        if sequence == 0:  # Numbers begin at 1. Files and scrubbed captures have none.
            sequence = session.counted + 1
            session.counted += len(messages)
        if packet.ends_session:
            session.ends_at = sequence
        if self._after and self._after.session == session.name:
            _check_same(self._after, sequence, messages)
        if session.expected is None and sequence == 1:
            session.expected = 1
        if session.expected is not None and sequence <= session.expected:
            if self._pass_on(session, sequence, messages) and session.held:
                session.filled_at = now
                self._release(session)
            return
        size = _PACKET_BYTES + sum(map(len, messages)) + _MESSAGE_BYTES * len(messages)
        heapq.heappush(session.held, _Held(sequence, next(self._serials), now, size, messages))
        self._held_bytes += size
        while self._held_bytes > MAX_HELD_BYTES:
            self._give_up(max(self.sessions.values(), key=lambda each: len(each.held)))

    def take(self, now: float) -> list[Run]:
        """What is ready. At the end of the input, `now` is infinite."""
        for session in self.sessions.values():
            while session.held and (
                now >= max(session.held[0].arrived_at, session.filled_at) + self._wait_seconds
            ):
                self._give_up(session)
        runs, self._runs = self._runs, []
        return runs

    def requests(self, now: float) -> list[bytes]:
        """For a re-request server. It answers with one packet, so a long gap takes several."""
        requests = []
        for session in self.sessions.values():
            if session.held and (expected := session.expected) is not None:
                asked, asked_at = session.requested
                if asked != expected or now >= asked_at + REQUEST_SECONDS:
                    session.requested = expected, now
                    count = session.held[0].sequence - expected
                    requests.append(moldudp64.request(session.padded, expected, count))
        return requests

    def _session(self, padded: str) -> Session | None:
        name = moldudp64.session_name(padded)
        if name not in self.sessions and len(self.sessions) < MAX_SESSIONS:
            session = self.sessions[name] = Session(name, padded)
            if self._after and self._after.session == name:
                session.expected = self._after.sequence + 1
        return self.sessions.get(name)

    def _give_up(self, session: Session) -> None:
        sequence = session.held[0].sequence
        if session.expected is None:
            session.begins_at = sequence
        else:
            session.gaps.append(gap := Gap(session.expected, sequence - 1))
            session.gap_count += 1
            session.missing += sequence - session.expected
            self._on_gap(session.name, gap)
        session.expected = sequence
        self._release(session)

    def _release(self, session: Session) -> None:
        while session.held and session.held[0].sequence <= (session.expected or 0):
            held = heapq.heappop(session.held)
            self._held_bytes -= held.size
            self._pass_on(session, held.sequence, held.messages)

    def _pass_on(self, session: Session, sequence: int, messages: Sequence[bytes]) -> bool:
        """False if none of the messages is new."""
        assert session.expected is not None
        if old := min(session.expected - sequence, len(messages)):
            late = _late(session, sequence, sequence + old)
            session.late += late
            session.duplicates += old - late
            messages = messages[old:]
        if messages:
            self._runs.append(Run(session.name, session.expected, messages))
            session.first = session.first or session.expected
            session.messages += len(messages)
            session.expected += len(messages)
            session.last = session.expected - 1
        return bool(messages)


def _late(session: Session, start: int, end: int) -> int:
    """How many of start..end were never passed on."""
    late, gaps = max(min(end, session.begins_at) - start, 0), session.gaps
    for index in range(bisect_right(gaps, start - 1, key=attrgetter("last")), len(gaps)):
        if gaps[index].first >= end:
            break
        late += min(end, gaps[index].last + 1) - max(start, gaps[index].first)
    return late


def _check_same(after: Run, sequence: int, messages: Sequence[bytes]) -> None:
    index = after.sequence - sequence
    if 0 <= index < len(messages) and messages[index] != after.messages[0]:
        raise FeedError(
            f"cannot resume: message {after.sequence:,} of session {after.session!r} differs "
            "from the topic's last record, so this is another feed"
        )

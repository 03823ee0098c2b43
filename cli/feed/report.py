"""What a feed says of itself: a progress bar while it runs, and an account at its end."""

from typing import Any

from rich.console import Console
from rich.progress import BarColumn, DownloadColumn, Progress, TextColumn, TimeRemainingColumn

from wiresift.cli.feed.sequencer import Gap, Sequencer, Session
from wiresift.cli.feed.source import Source

_SHOWN_GAPS = 20
_SKIPPED = {
    "not_udp": "not UDP",
    "not_moldudp64": "not MoldUDP64",
    "cut": "cut by the capture's length limit or by IP fragmentation",
    "other_port": "for another port",
    "other_session": "of another session",
    "too_many_sessions": "of sessions beyond the limit",
    "overflow": "dropped while the broker was behind",
}


class Meter:
    """Draws on standard error, and only if that is a terminal."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._console = Console(stderr=True, markup=False, highlight=False, emoji=False)
        counts = TextColumn("{task.fields[written]:,} messages, {task.fields[missing]:,} missing")
        self.bar = Progress(
            *(BarColumn(), DownloadColumn(), counts, TimeRemainingColumn()),
            console=self._console,
            transient=True,
            disable=not self._console.is_terminal,
        )
        self._missing = 0
        self._task = self.bar.add_task("", total=source.total_bytes, written=0, missing=0)

    def update(self, written: int) -> None:
        done = self._source.read_bytes
        self.bar.update(self._task, completed=done, written=written, missing=self._missing)

    def gap(self, session: str, gap: Gap) -> None:
        self._missing += gap.last - gap.first + 1
        if not self._source.has_all:
            self.say(f"Gap in session {session!r}: {_span(*gap)}")

    def say(self, line: str) -> None:
        self._console.print(line, soft_wrap=True)


def account(topic: str, written: int, sequencer: Sequencer, source: Source) -> dict[str, Any]:
    skipped = dict(source.skipped) | {"too_many_sessions": sequencer.untracked}
    return {
        "topic": topic,
        "messages": written,
        "missing": sum(session.missing for session in sequencer.sessions.values()),
        "sessions": [_session(session, source) for session in sequencer.sessions.values()],
        "skipped_packets": {reason: count for reason, count in skipped.items() if count},
    }


def _session(session: Session, source: Source) -> dict[str, Any]:
    counts = ("first", "last", "messages", "missing", "duplicates", "late", "gap_count")
    return (
        {"session": session.name, "numbered": not session.counted}
        | {name: getattr(session, name) for name in counts}
        | {"gaps": [gap._asdict() for gap in session.gaps], "ended": session.ends_at is not None}
        | {"ports": sorted(source.ports.get(session.padded, ()))}
    )


def in_words(told: dict[str, Any]) -> str:
    lines = [f"Wrote {_count(told['messages'], 'message')} to {told['topic']}."]
    for session in told["sessions"]:
        facts = [_span(session["first"], session["last"]) if session["messages"] else "nothing new"]
        if not session["numbered"]:
            facts.append("numbered in the order read")
        elif session["gap_count"]:
            facts.append(f"{session['missing']:,} missing in {_count(session['gap_count'], 'gap')}")
        else:
            facts.append("no gaps")
        if session["duplicates"]:
            facts.append(f"{_count(session['duplicates'], 'duplicate')} left out")
        if session["late"]:
            facts.append(f"{session['late']:,} came too late")
        lines.append(f"Session {session['session']!r}: {'; '.join(facts)}")
        if len(session["ports"]) > 1:
            ports = ", ".join(map(str, session["ports"]))
            lines.append(f"  ports {ports} were read as lines of one feed; --port takes one alone")
        shown = session["gaps"][-_SHOWN_GAPS:]
        if earlier := session["gap_count"] - len(shown):
            lines.append(f"  ({_count(earlier, 'earlier gap')}; --json lists more)")
        lines += (f"  missing {_span(gap['first'], gap['last'])}" for gap in shown)
    for reason, count in told["skipped_packets"].items():
        lines.append(f"Skipped {_count(count, 'packet')}: {_SKIPPED[reason]}")
    return "\n".join(lines)


def _span(first: int, last: int) -> str:
    return f"{first:,}" if first == last else f"{first:,} to {last:,}"


def _count(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"

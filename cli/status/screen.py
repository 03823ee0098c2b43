"""Lays the facts out for a terminal."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from rich.filesize import decimal

from wiresift.cli.terminal import columns, printable

MAX_ROWS = 10


def lines(facts: Mapping[str, Any]) -> Iterator[str]:
    state = "ready" if facts["ready"] else f"not ready: {facts['problem']}"
    yield printable(f"{facts.get('role', 'nothing').capitalize()} at {facts['address']}: {state}")
    if "role" not in facts:
        return
    delay = _within(facts["event_loop_delay_p99_seconds"])
    memory = decimal(facts["memory_bytes"])
    yield f"Connections: {facts['connections']:,}. Memory: {memory}. Loop delay, p99: {delay}."
    yield from _table(
        ("TRAFFIC", "TOTAL", "NOW"), [_traffic(*each) for each in facts["traffic"].items()], 20
    )
    yield from _table(
        ("REQUEST", "COUNT", "P50", "P99"),
        [
            (api, f"{each['count']:,}", _within(each["p50_seconds"]), _within(each["p99_seconds"]))
            for api, each in facts["requests"].items()
        ],
    )
    yield from _table(
        ("VIEW", "SOURCE RECORDS", "DELIVERED", "SELECTIVITY", "SAVED"),
        [_view(*each) for each in facts["views"].items()],
    )
    yield from _table(
        ("GROUP", "TOPIC", "LAG"),
        [(g["group"], g["topic"], f"{g['lag']:,}") for g in facts["groups"]],
    )
    yield from _table(
        ("MATCHED ON", "REASON", "SUBSCRIPTIONS"),
        [(s["placement"], s["reason"], f"{s['count']:,}") for s in facts["subscriptions"]],
    )
    switches = sorted(
        facts["switches"].items(), key=lambda each: (each[1]["up"], -_fullest(each[1])[0])
    )
    yield from _table(
        ("SWITCH", "STATE", "FULLEST TABLE"),
        [
            (name, *(("up", _fullest(each)[1]) if each["up"] else ("DOWN", "")))
            for name, each in switches
        ],
    )
    yield from _table(
        ("LINK", "STATE"), [(" to ".join(ends), "DOWN") for ends in facts["links_down"]]
    )


def _table(
    titles: Sequence[str], rows: Sequence[Sequence[str]], most: int = MAX_ROWS
) -> Iterator[str]:
    if rows:
        yield ""
        yield from columns([titles, *rows[:most]])
    if len(rows) > most:
        yield f"and {len(rows) - most:,} more, which --json lists"


def _within(seconds: float | None) -> str:
    return "-" if seconds is None else f"under {seconds * 1000:g} ms"


def _traffic(name: str, counter: Mapping[str, float]) -> tuple[str, ...]:
    show = decimal if name.endswith("_bytes") else "{:,}".format
    rate = f"{show(round(counter['per_second']))}/s" if "per_second" in counter else "-"
    return name.replace("_", " "), show(round(counter["total"])), rate


def _view(name: str, view: Mapping[str, Any]) -> tuple[str, ...]:
    share = "-" if view["selectivity"] is None else f"{view['selectivity']:.2%}"
    counts = f"{view['source_records']:,}", f"{view['delivered_records']:,}"
    return name, *counts, share, decimal(view["saved_bytes"])


def _fullest(switch: Mapping[str, Any]) -> tuple[float, str]:
    return max(
        (t["entries"] / max(t["capacity"], 1), f"{name}, {t['entries']:,} of {t['capacity']:,}")
        for name, t in switch["tables"].items()
    )

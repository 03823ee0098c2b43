"""Turns a scrape into the facts that `wiresift status --json` prints. A role has only its own."""

from typing import Any

from wiresift.cli.scrape import Scrape

_COUNTERS = {
    "produced_records": "produced_records_total",
    "produced_bytes": "produced_bytes_total",
    "fetched_records": "fetched_records_total",
    "fetched_bytes": "fetched_bytes_total",
    "refused_batches": "refused_batches_total",
    "unreadable_values": "view_unreadable_values_total",
    "unreadable_published_values": "fabric_unreadable_values_total",
    "sent_datagrams": "fabric_sent_datagrams_total",
    "received_datagrams": "fabric_received_datagrams_total",
    "gaps": "fabric_gaps_total",
    "switched_packets": "port_packets_total",
}


def facts_of(now: Scrape, before: Scrape | None) -> dict[str, Any]:
    """With `before`, counters also have their rates since then."""

    def counter(name: str, **fixed: str) -> dict[str, float]:
        found: dict[str, float] = {"total": now.total(name, **fixed)}
        if before:
            grown = max(found["total"] - before.total(name, **fixed), 0)
            found["per_second"] = round(grown / (now.at - before.at), 1)
        return found

    paths = now.by("records_received_total", "path")
    return {
        "role": _role(now),
        "connections": now.total("connections"),
        "memory_bytes": now.total("process_resident_memory_bytes"),
        "event_loop_delay_p99_seconds": now.quantile("event_loop_delay_seconds", 0.99),
        "traffic": {key: counter(name) for key, name in _COUNTERS.items() if name in now}
        | {f"records_by_{path}": counter("records_received_total", path=path) for path in paths},
        "requests": {
            api: {
                "count": count,
                "p50_seconds": now.quantile("request_duration_seconds", 0.5, api=api),
                "p99_seconds": now.quantile("request_duration_seconds", 0.99, api=api),
            }
            for api, count in now.by("request_duration_seconds_count", "api").most_common()
        },
        "views": _views(now),
        "groups": [
            {**labels, "lag": round(lag)} for labels, lag in now.samples("group_lag_records")
        ],
        "subscriptions": [
            {**labels, "count": round(n)} for labels, n in now.samples("subscription_reasons") if n
        ],
        "switches": _switches(now),
        "links_down": [[ends["a"], ends["b"]] for ends, up in now.samples("link_up") if not up],
    }


def _role(now: Scrape) -> str:
    if "connections" not in now:
        return "switch"
    if "fabric_sent_datagrams_total" in now:
        return "origin"
    return "edge" if "upstream_up" in now else "standalone"


def _views(now: Scrape) -> dict[str, dict[str, float | None]]:
    passed, records, sizes, saved = (
        now.by(f"view_{name}_total", "view")
        for name in ("source_records", "delivered_records", "delivered_bytes", "saved_bytes")
    )
    return {
        view: {
            "source_records": count,
            "delivered_records": records[view],
            "selectivity": min(records[view] / count, 1) if count else None,
            "delivered_bytes": sizes[view],
            "saved_bytes": saved[view],
        }
        for view, count in passed.most_common()
    }


def _switches(now: Scrape) -> dict[str, dict[str, Any]]:
    ups = now.by("switch_up", "switch")
    found: dict[str, dict[str, Any]] = {
        name: {"up": bool(up), "tables": {}} for name, up in ups.items()
    }
    for kind in "entries", "capacity":
        for labels, value in now.samples(f"switch_table_{kind}"):
            found[labels["switch"]]["tables"].setdefault(labels["table"], {})[kind] = round(value)
    return found

"""Reads the metrics address of a gateway or a switch."""

import time
from collections import Counter, defaultdict
from contextlib import closing
from http.client import HTTPConnection, HTTPException

from prometheus_client.parser import text_string_to_metric_families

MAX_BYTES = 64 << 20
TIMEOUT_SECONDS = 10


class ScrapeError(Exception):
    """Names the address, and what went wrong."""


def get(address: str, path: str) -> tuple[int, str]:
    try:
        with closing(HTTPConnection(address, timeout=TIMEOUT_SECONDS)) as http:
            http.request("GET", path)
            reply = http.getresponse()
            return reply.status, reply.read(MAX_BYTES).decode(errors="replace")
    except (OSError, HTTPException) as error:
        cause = getattr(error, "strerror", None) or "it does not speak HTTP"
        cause = "no answer" if isinstance(error, TimeoutError) else cause.lower()
        raise ScrapeError(f"cannot read metrics from {address}: {cause}") from None


class Scrape:
    """Names are without `wiresift_`."""

    def __init__(self, address: str) -> None:
        """Raises `ScrapeError`."""
        self._samples: dict[str, list[tuple[dict[str, str], float]]] = defaultdict(list)
        text, self.at = get(address, "/metrics")[1], time.monotonic()
        try:
            for family in text_string_to_metric_families(text):
                for name, labels, value, *_ in family.samples:
                    self._samples[name.removeprefix("wiresift_")].append((labels, value))
        except ValueError:
            self._samples.clear()
        if "event_loop_delay_seconds_count" not in self:
            raise ScrapeError(f"what answers at {address} is not the metrics address of Wiresift")

    def __contains__(self, name: str) -> bool:
        return name in self._samples

    def samples(self, name: str, /, **fixed: str) -> list[tuple[dict[str, str], float]]:
        return [each for each in self._samples.get(name, ()) if fixed.items() <= each[0].items()]

    def total(self, name: str, /, **fixed: str) -> int:
        return round(sum(value for _, value in self.samples(name, **fixed)))

    def by(self, name: str, label: str, /, **fixed: str) -> Counter[str]:
        totals = Counter[str]()
        for labels, value in self.samples(name, **fixed):
            totals[labels[label]] += round(value)
        return totals

    def quantile(self, name: str, share: float, /, **fixed: str) -> float | None:
        """The bound of the bucket that holds it. `None` beyond the last, or if all are empty."""
        buckets = self.by(f"{name}_bucket", "le", **fixed)
        count = buckets.pop("+Inf", 0)
        return min((float(b) for b, n in buckets.items() if n >= share * count > 0), default=None)

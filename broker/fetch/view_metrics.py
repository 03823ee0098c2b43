"""What consumers got of each view, against what its source would have sent them."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from prometheus_client.core import CounterMetricFamily, Metric
from prometheus_client.registry import Collector

from wiresift.broker.limits import OTHERS
from wiresift.offload.metric_family import family

IDLE_SECONDS = 300.0
"""A view that nobody has fetched for this long loses its series, and so makes room."""
_SERIES = {
    "offsets": ("source_records", "Records of the source that its consumers went past."),
    "records": ("delivered_records", "Those of them that matched, and were sent."),
    "size_bytes": ("delivered_bytes", "Their size."),
    "saved_bytes": ("saved_bytes", "The estimated size of the others."),
}


@dataclass(slots=True)
class Usage:
    offsets: int = 0
    records: int = 0
    size_bytes: int = 0
    saved_bytes: float = 0.0
    priced: int = 0
    """The skipped records that `saved_bytes` accounts for."""
    used_at: float = 0.0


class ViewMetrics(Collector):
    def __init__(self, limit: int) -> None:
        self.record_bytes: Callable[[str], float | None] = lambda view: None
        """The mean size of a record in the view's source, where that is known."""
        self._limit = limit
        self._usages: dict[str, Usage] = {}
        self._swept_at = 0.0

    def of(self, view: str, now: float) -> Usage:
        if (usage := self._usages.get(view)) is None:
            self._sweep(now)
            usage = self._usages.setdefault(
                view if len(self._usages) < self._limit else OTHERS, Usage()
            )
        usage.used_at = now
        return usage

    def _sweep(self, now: float) -> None:
        if now > self._swept_at + 1:
            self._swept_at, since = now, now - IDLE_SECONDS
            self._usages = {
                view: each for view, each in self._usages.items() if each.used_at > since
            }

    def collect(self) -> Iterator[Metric]:
        self._sweep(time.monotonic())
        for view, usage in self._usages.items():
            size = self.record_bytes(view) or (usage.records and usage.size_bytes / usage.records)
            if size and (skipped := usage.offsets - usage.records - usage.priced) > 0:
                usage.saved_bytes += skipped * size
                usage.priced += skipped
        for attribute, (name, text) in _SERIES.items():
            values = {
                (view,): round(getattr(each, attribute)) for view, each in self._usages.items()
            }
            yield family(CounterMetricFamily, f"wiresift_view_{name}", text, ["view"], values)

"""Counts and times requests. Plain numbers: the library's histogram takes two locks a sample."""

import time
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from itertools import accumulate

from prometheus_client import CollectorRegistry
from prometheus_client.core import HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from wiresift.broker.limits import OTHERS
from wiresift.broker.replies import Later, Reply
from wiresift.protocol import messages

_API_NAMES = {
    kind.API_KEY: name.removesuffix("Request")
    for name, kind in vars(messages).items()
    if name.endswith("Request")
}
_BOUNDS_SECONDS = (0.0001, 0.00025, 0.001, 0.0025, 0.01, 0.025, 0.1, 0.25, 1.0, 2.5, 10.0)


class Timings:
    def __init__(self) -> None:
        self.counts = [0] * (len(_BOUNDS_SECONDS) + 1)
        self.total_seconds = 0.0

    def observe_since(self, started: float) -> None:
        seconds = time.perf_counter() - started
        self.counts[bisect_left(_BOUNDS_SECONDS, seconds)] += 1
        self.total_seconds += seconds


class RequestMetrics(Collector):
    def __init__(self, registry: CollectorRegistry) -> None:
        self._by_api: defaultdict[str, Timings] = defaultdict(Timings)
        registry.register(self)

    def time(self, api_key: int, reply: Reply | Later, started: float) -> None:
        timings = self._by_api[_API_NAMES.get(api_key, OTHERS)]
        if isinstance(reply, Later) and not reply.done:
            reply.on_finish = partial(timings.observe_since, started)
        else:
            timings.observe_since(started)

    def collect(self) -> Iterator[Metric]:
        family = HistogramMetricFamily(
            "wiresift_request_duration_seconds",
            "From a whole request to its reply, with the wait of a long poll or a rebalance.",
            labels=["api"],
        )
        bounds = [*map(str, _BOUNDS_SECONDS), "+Inf"]
        for api, timings in self._by_api.items():
            buckets = list(zip(bounds, accumulate(timings.counts), strict=True))
            family.add_metric([api], buckets, timings.total_seconds)
        yield family

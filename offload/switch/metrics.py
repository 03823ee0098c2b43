"""A switch's own metrics."""

from collections.abc import Iterator, Sequence
from itertools import accumulate

from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from wiresift.offload.switch import plane
from wiresift.offload.switch.service import P4RuntimeService


class SwitchMetrics(Collector):
    def __init__(self, service: P4RuntimeService) -> None:
        self._service = service
        self._chassis = service.chassis

    def collect(self) -> Iterator[Metric]:
        yield from self._ports()
        device = self._chassis.active
        lookups = _counter("table_lookups", "Since the pipeline was pushed.", "table", "result")
        for name, counts in zip(device.tables, device.loaded.table_counts(), strict=True):
            for result, count in zip(("hit", "miss"), counts, strict=True):
                lookups.add_metric([name, result], count)
        yield lookups
        dropped = _counter("packets_in_dropped", "With no primary client, or one that is behind.")
        dropped.add_metric([], self._service.dropped_packets)
        yield dropped
        text = "The moving average of what arrives."
        average = GaugeMetricFamily("wiresift_port_average_bytes_per_second", text, labels=["port"])
        for each in self._service.averages:
            average.add_metric([str(each.volume.port)], each.volume.average)
        yield average

    def _ports(self) -> Iterator[Metric]:
        packets = _counter("port_packets", "Through a port.", "port", "direction")
        sizes = _counter("port_bytes", "Through a port.", "port", "direction")
        failures = _counter("port_failures", "Packets that the switch itself gave up.", "port")
        lengths, gaps = (
            HistogramMetricFamily(f"wiresift_port_{name}", "Of what arrives.", labels=["port"])
            for name in ("packet_size_bytes", "interarrival_seconds")
        )
        for port in self._chassis.ports:
            counts, label = self._chassis.counts(port), str(port)
            for direction, at in ("in", plane.RECEIVED), ("out", plane.SENT):
                packets.add_metric([label, direction], counts[at])
                sizes.add_metric([label, direction], counts[at + 1])
            failures.add_metric([label], counts[plane.FAILED])
            buckets = _buckets(plane.SIZE_BOUNDS, counts[plane.SIZES])
            lengths.add_metric([label], buckets, counts[plane.RECEIVED + 1])
            buckets = _buckets([each / 1e9 for each in plane.GAP_BOUNDS_NS], counts[plane.GAPS])
            gaps.add_metric([label], buckets, counts[plane.GAPS_NS] / 1e9)
        yield from (packets, sizes, failures, lengths, gaps)


def _counter(name: str, text: str, *labels: str) -> CounterMetricFamily:
    return CounterMetricFamily(f"wiresift_{name}", text, labels=labels)


def _buckets(bounds: Sequence[float], counts: Sequence[int]) -> list[tuple[str, float]]:
    return [*zip([*(str(float(each)) for each in bounds), "+Inf"], accumulate(counts), strict=True)]

"""Makes a Prometheus metric of a mapping from label values to numbers."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

_Labels = TypeVar("_Labels", bound=Sequence[str])


def family(
    kind: type[GaugeMetricFamily] | type[CounterMetricFamily],
    name: str,
    text: str,
    labels: Sequence[str],
    values: Mapping[_Labels, float],
) -> Metric:
    made = kind(name, text, labels=labels)
    for own, value in values.items():
        made.add_metric(own, value)
    return made

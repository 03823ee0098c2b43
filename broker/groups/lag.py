"""How far each group's commits are behind the ends of their topics, computed when scraped."""

from collections import Counter
from collections.abc import Iterator

from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from wiresift.broker.groups.coordinator import Coordinator
from wiresift.broker.limits import OTHERS
from wiresift.broker.topics.catalog import Catalog
from wiresift.broker.topics.model import log_of
from wiresift.offload.metric_family import family


class GroupLag(Collector):
    def __init__(self, coordinator: Coordinator, catalog: Catalog, limit: int) -> None:
        self._coordinator = coordinator
        self._catalog = catalog
        self._limit = limit

    def collect(self) -> Iterator[Metric]:
        lags = Counter[tuple[str, str]]()
        for group_id in self._coordinator.groups:
            for (name, number), stored in self._coordinator.offsets.committed(group_id).items():
                topic = self._catalog.find(name)
                if topic and topic.id == stored.topic_id and number < topic.partitions:
                    log = log_of(topic, number)
                    position = max(stored.commit.offset, log.start_offset)
                    lags[group_id[:255], name] += max(log.end_offset - position, 0)
        shown = dict(lags.most_common(self._limit))
        if len(shown) < len(lags):
            shown[OTHERS, OTHERS] = lags.total() - sum(shown.values())
        text = "From the committed offsets to the end. For a view, records of its source."
        yield family(
            GaugeMetricFamily, "wiresift_group_lag_records", text, ["group", "topic"], shown
        )

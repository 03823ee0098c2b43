"""An edge's metrics."""

from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from wiresift.broker.edge.directory import Directory
from wiresift.broker.edge.views.store import Store
from wiresift.broker.upstream.cluster import Cluster
from wiresift.broker.upstream.mirrors import Mirrors
from wiresift.offload.fabric.subscriber import Subscriber

_REJECTIONS = ("late", "corrupt", "unauthenticated", "foreign")


class EdgeMetrics(Collector):
    def __init__(
        self,
        cluster: Cluster,
        mirrors: Mirrors,
        directory: Directory,
        store: Store,
        subscriber: Subscriber | None,
    ) -> None:
        self._cluster = cluster
        self._mirrors = mirrors
        self._directory = directory
        self._store = store
        self._subscriber = subscriber

    def collect(self) -> Iterator[Metric]:
        shared, subscriber = self._mirrors.shared, self._subscriber
        records = CounterMetricFamily(
            "wiresift_records_received",
            "Records that matched a subscription, by the way they reached this edge.",
            labels=["path"],
        )
        records.add_metric(["switch"], subscriber.live.matched_records if subscriber else 0)
        for path, count in self._directory.received.items():
            records.add_metric([path], count)
        yield records
        yield CounterMetricFamily(
            "wiresift_upstream_fetched_bytes",
            "Record batches from upstream.",
            shared.tail_bytes + shared.block_bytes,
        )
        yield CounterMetricFamily(
            "wiresift_upstream_catch_up_bytes", "Those not of a live tail.", shared.block_bytes
        )
        yield GaugeMetricFamily(
            "wiresift_upstream_followed_partitions", "Live tails.", self._mirrors.followed
        )
        yield GaugeMetricFamily(
            "wiresift_upstream_up", "1 while the upstream answers.", self._cluster.problem is None
        )
        yield GaugeMetricFamily(
            "wiresift_upstream_views", "Views that are kept in Kafka.", len(self._store.by_id)
        )
        held = shared.tails.held_bytes + shared.blocks.held_bytes
        held += subscriber.live.held_bytes if subscriber else 0
        yield GaugeMetricFamily("wiresift_edge_cache_bytes", "Records that are held.", held)
        if subscriber is None:
            return
        counts = subscriber.receiver.counts()
        for name, key, text in (
            ("wiresift_fabric_received_datagrams", "datagrams", "Datagrams from the switch."),
            ("wiresift_fabric_received_bytes", "bytes", "Their size."),
            ("wiresift_fabric_gaps", "gaps", "Times that datagrams turned out to be missing."),
        ):
            yield CounterMetricFamily(name, text, counts[key])
        rejected = CounterMetricFamily(
            "wiresift_fabric_rejected_datagrams", "Datagrams that were dropped.", labels=["reason"]
        )
        for reason in _REJECTIONS:
            rejected.add_metric([reason], counts[reason])
        yield rejected

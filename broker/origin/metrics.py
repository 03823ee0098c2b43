"""An origin's metrics."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from wiresift.broker.origin.roles import Roles
from wiresift.offload.control.controller import Controller
from wiresift.offload.fabric.sender import Sender
from wiresift.offload.volume import Level, Volume


class SenderMetrics(Collector):
    def __init__(self, sender: Sender) -> None:
        self._sender = sender

    def collect(self) -> Iterator[Metric]:
        sender, counter = self._sender, CounterMetricFamily
        yield counter("wiresift_fabric_sent_datagrams", "To the switch.", sender.sent_datagrams)
        yield counter("wiresift_fabric_sent_bytes", "Their size.", sender.sent_bytes)
        yield counter(
            "wiresift_fabric_skipped_offsets",
            "Left for edges to fetch: aborted, or too far behind the pace.",
            sender.skipped_offsets,
        )
        yield GaugeMetricFamily(
            "wiresift_fabric_published_partitions", "That this origin sends.", sender.partitions
        )


class GroupMetrics(Collector):
    def __init__(self, host: str, roles: Callable[[], Roles | None]) -> None:
        self._host = host
        self._roles = roles

    def collect(self) -> Iterator[Metric]:
        roles, gauge = self._roles(), GaugeMetricFamily
        members = len(roles.origins) if roles else 0
        yield gauge("wiresift_fabric_origins", "In the group, or 0 while this one is not.", members)
        controls = roles is not None and roles.controller == self._host
        yield gauge("wiresift_fabric_controller", "1 on the origin that was elected.", controls)


class ControllerMetrics(Collector):
    def __init__(self, switch: str, controller: Controller, volumes: Mapping[int, Volume]) -> None:
        self._switch = switch
        self._volumes = volumes
        self._controller = controller

    def collect(self) -> Iterator[Metric]:
        controller = self._controller
        placements = GaugeMetricFamily(
            "wiresift_subscriptions", "Filters that edges hold leases on.", labels=["placement"]
        )
        for placement, count in controller.placements().items():
            placements.add_metric([placement], count)
        yield placements
        up = GaugeMetricFamily("wiresift_switch_up", "1 while it is in use.", labels=["switch"])
        up.add_metric([self._switch], int(controller.problem is None))
        yield up
        text = "1 while what arrives is far from its moving average."
        labels = ["switch", "port", "level"]
        alarms = GaugeMetricFamily("wiresift_switch_port_alarm", text, labels=labels)
        for port, volume in self._volumes.items():
            for level in Level.LOW, Level.HIGH:
                alarms.add_metric(
                    [self._switch, str(port), level.name.lower()], volume.level is level
                )
        yield alarms

        tables, installer = controller.capacity, controller.installer
        used = Counter(key.table for key in installer.mirror)
        gauge, counter = GaugeMetricFamily, CounterMetricFamily
        yield self._family(gauge, "table_entries", "Entries in use.", {t: used[t] for t in tables})
        yield self._family(gauge, "table_capacity", "As stated, or as learned.", tables)
        refusals = {table: controller.refusals[table] for table in tables}
        yield self._family(counter, "table_refusals", "Writes that found it full.", refusals)
        written = {kind: installer.written[kind] for kind in ("insert", "modify", "delete")}
        yield self._family(counter, "updates", "Entries written.", written, label="kind")

    def _family(
        self,
        kind: type[GaugeMetricFamily] | type[CounterMetricFamily],
        name: str,
        text: str,
        values: Mapping[str, int],
        label: str = "table",
    ) -> Metric:
        family = kind(f"wiresift_switch_{name}", text, labels=["switch", label])
        for value, number in values.items():
            family.add_metric([self._switch, value], number)
        return family

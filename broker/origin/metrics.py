"""An origin's metrics."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from wiresift.broker.origin.roles import Roles
from wiresift.offload.control.controller import Controller
from wiresift.offload.fabric.sender import Sender
from wiresift.offload.metric_family import family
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
        text = "Published values that could not be read in their format."
        yield counter("wiresift_fabric_unreadable_values", text, sender.unreadable_values)
        yield GaugeMetricFamily(
            "wiresift_fabric_published_partitions", "That this origin sends.", sender.partitions
        )


class RoleMetrics(Collector):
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
    def __init__(self, controller: Controller, volumes: Mapping[str, Mapping[int, Volume]]) -> None:
        self._volumes = volumes
        self._controller = controller

    def collect(self) -> Iterator[Metric]:
        controller, gauge = self._controller, GaugeMetricFamily
        reasons, places = controller.placements(), Counter[tuple[str, ...]]()
        for (place, _), count in reasons.items():
            places[place,] += count
        text = "Filters that edges hold leases on, by where they are matched."
        yield family(gauge, "wiresift_subscriptions", text, ["placement"], places)
        text = "The same, by how they fit or how they travel."
        yield family(gauge, "wiresift_subscription_reasons", text, ["placement", "reason"], reasons)
        links = {
            (str(a), str(b)): a not in controller.prober.down for a, b in controller.network.links
        }
        yield family(gauge, "wiresift_link_up", "0 while probes are lost on it.", ["a", "b"], links)
        text = "Times that a topic was moved to a backup tree."
        yield CounterMetricFamily("wiresift_fabric_diversions", text, controller.diverted)
        yield from controller.planning.collect()
        yield from controller.writing.collect()
        yield from self._of_switches()

    def _of_switches(self) -> Iterator[Metric]:
        attendants, gauge, counter = (
            self._controller.attendants,
            GaugeMetricFamily,
            CounterMetricFamily,
        )
        up = {(name,): each.in_use for name, each in attendants.items()}
        yield family(gauge, "wiresift_switch_up", "1 while it is in use.", ["switch"], up)
        alarms = {
            (name, str(port), level.name.lower()): volume.level is level
            for name, volumes in self._volumes.items()
            for port, volume in volumes.items()
            for level in (Level.LOW, Level.HIGH)
        }
        text = "1 while what arrives is far from its moving average."
        yield family(gauge, "wiresift_switch_port_alarm", text, ["switch", "port", "level"], alarms)
        sizes = {
            (n, table): size for n, a in attendants.items() for table, size in a.capacity.items()
        }
        used = Counter(
            (n, key.table) for n, a in attendants.items() if a.hold for key in a.hold.mirror
        )
        for kind, name, text, values in (
            (gauge, "entries", "Entries in use.", {place: used[place] for place in sizes}),
            (gauge, "capacity", "As stated, or as learned.", sizes),
            (
                counter,
                "refusals",
                "Writes that found it full.",
                {(n, t): attendants[n].refusals[t] for n, t in sizes},
            ),
        ):
            yield family(kind, f"wiresift_switch_table_{name}", text, ["switch", "table"], values)
        kinds = "insert", "modify", "delete"
        written = {(n, kind): a.written[kind] for n, a in attendants.items() for kind in kinds}
        yield family(
            counter, "wiresift_switch_updates", "Entries written.", ["switch", "kind"], written
        )

"""Takes filters through the planner to table entries, and records through a switch."""

from collections import defaultdict
from functools import cache
from uuid import UUID

from tests.strategies import decode_batches, encode_batch
from wiresift.filters.filter import Filter
from wiresift.filters.matcher import extractor
from wiresift.native.fabric import Publisher, Receiver
from wiresift.native.switch import Switch
from wiresift.offload import tables
from wiresift.offload.control.entries import Numbering, matching_entries
from wiresift.offload.control.messages import topic_tag
from wiresift.offload.control.planner import Planner, Traffic
from wiresift.offload.control.routes import Demand
from wiresift.offload.control.wiring import Wiring
from wiresift.offload.pipeline.lowering import lower
from wiresift.offload.program import shipped_program
from wiresift.offload.routing.network import Outage
from wiresift.offload.switch.device import Device
from wiresift.offload.switch.user_plane import UserPipeline, envelope
from wiresift.offload.topology import Address, Topology

TOPIC = UUID(int=0x1234_5678)
ORIGIN_PORT = 1
EDGE_PORTS = (0, 2, 31, 32, 63)
"""Both ends of the switch's wide register, and both sides of its middle."""
SWITCH_IP = "10.77.0.254"


def ip_of(port):
    return f"10.77.0.{port + 100}"


def topology(**switch):
    ports = {"origin": ORIGIN_PORT} | {f"edge{port}": port for port in EDGE_PORTS}
    hosts = {n: {"attach": f"s1:{p}", "address": f"{ip_of(p)}:7001"} for n, p in ports.items()}
    switch = {"p4runtime": "127.0.0.1:9559", "data": f"{SWITCH_IP}:7000"} | switch
    return Topology.model_validate({"switches": {"s1": switch}, "hosts": hosts})


def wiring_of(topology):
    wiring = Wiring(topology, "origin")
    return wiring.entries(wiring.routing(("origin",), Outage()))["s1"]


ROUTING = Wiring(topology(), "origin").routing(("origin",), Outage())
WIRING = wiring_of(topology())
STREAM = topology().stream_of("origin")


def sizes(entries=4096, groups=4096):
    limits = dict.fromkeys(tables.WIRING, 512) | dict.fromkeys(tables.MATCHING, entries)
    return limits | {tables.GROUPS: groups}


def demand(text, *ports, topic=TOPIC):
    return Demand(topic, Filter.parse(text), frozenset(f"edge{port}" for port in ports or [2]))


def plan(demands, traffic, capacity, planner=None):
    return (planner or Planner()).plan(demands, traffic, ROUTING, {"s1": capacity})


def traffic(records, bytes_per_second=1000.0):
    return Traffic(bytes_per_second, [(0, encode_batch(records))])


class Tables:
    """The entries for one topic's subscriptions, as they change."""

    def __init__(self):
        self.contents = {}
        self.channel, self.layout = 0, None
        self._planner, self._numbering = Planner(), Numbering()
        self._generation = 0

    def subscribe(self, demands, capacity, records=()):
        """Returns the plan, and sets `contents` to its entries."""
        made = plan(demands, {TOPIC: traffic(records)} if records else {}, capacity, self._planner)
        channels = {}
        if route := made.routes.get("s1", {}).get(TOPIC):
            self.channel += made.layouts[TOPIC] != self.layout
            self.layout, self._generation = made.layouts[TOPIC], self._generation + 1
            channels[self.channel] = route, self._generation
        self.contents = WIRING | matching_entries(self.contents, channels, self._numbering)
        return made

    def datagrams(self, publisher, records, *, marks=True):
        """The records, between two watermarks."""
        layout, tag = self.layout, topic_tag(TOPIC)
        channel = (self.channel, tag, extractor(layout.fields), layout.hashed)
        start, end = records[0].offset, records[-1].offset + 1
        if marks:
            publisher.mark(self.channel, tag, [(0, start, 0, end, False, False)])
        publisher.publish(channel, 0, encode_batch(records), 1 << 26)
        if marks:
            publisher.mark(self.channel, tag, [(0, end, 0, end, False, False)])
        return publisher.take(len(publisher))


def publisher(*, epoch=7, sequence=0, size=1472, key=None):
    return Publisher(STREAM, epoch, sequence, size, key)


@cache
def fabric_pipeline():
    return lower(shipped_program().device_config)


class BareDevice(Device):
    """The user-space data plane, without sockets."""

    def __init__(self, capacity, description=None):
        description = description or fabric_pipeline()
        sized = [
            each._replace(size=capacity.get(each.name, each.size)) for each in description.tables
        ]
        description = description._replace(tables=sized)
        super().__init__(description, UserPipeline(description), capacity[tables.GROUPS])
        self.switch = Switch()
        self.switch.activate(self.loaded.native)


def switched(device, datagrams, port=ORIGIN_PORT, switch_ip=SWITCH_IP):
    """The datagrams that leave each port."""
    head, copies = envelope(Address(ip_of(port), 7001), Address(switch_ip, 7000)), defaultdict(list)
    for out, frame in device.switch.process(port, [head + each for each in datagrams]):
        copies[out].append(frame[len(head) :])
    return copies


def received(datagrams, receiver=None):
    """The ranges that a receiver accounts for, joined where they touch, and their records."""
    receiver = receiver or Receiver(None)
    for datagram in datagrams:
        receiver.receive(datagram)
    ranges, records = [], []
    for run in receiver.runs():
        if ranges and ranges[-1][1] == run.start:
            ranges[-1] = (ranges[-1][0], run.end)
        else:
            ranges.append((run.start, run.end))
        records += decode_batches(run.batches)
    return [each for each in ranges if each[0] < each[1]], records


def inserts(contents):
    return [tables.Update("insert", key, parameters) for key, parameters in contents.items()]

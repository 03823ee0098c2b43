"""The entries that follow from the topology and from who publishes."""

from ipaddress import IPv4Address

from wiresift.offload import tables
from wiresift.offload.tables import Contents, Key
from wiresift.offload.topology import Topology


def wiring(topology: Topology, *publishers: str) -> Contents:
    """Only `publishers`, which share a switch, may send datagrams: each in its own stream."""
    name = topology.host(publishers[0]).attach.switch
    switch_ip = int(IPv4Address(topology.switch(name).data.ip))
    contents: Contents = {}
    for publisher in publishers:
        port = topology.host(publisher).attach.port
        contents[Key(tables.PUBLISHERS, (port, topology.stream_of(publisher)))] = (port,)
    for host in topology.hosts_on(name).values():
        port, ip = host.attach.port, int(IPv4Address(host.address.ip))
        contents[Key(tables.INLETS, (port,))] = (switch_ip,)
        mac = int(host.mac.replace(":", ""), 16)
        contents[Key(tables.OUTLETS, (port,))] = (mac, ip, host.address.port)
        contents[Key(tables.ROUTES, (ip,))] = (port,)
    return contents

"""Shapes of networks, and topologies of them."""

import json
from collections import Counter
from itertools import product

from wiresift.offload.routing.network import Network
from wiresift.offload.topology import Port, Topology


class Shape:
    """Ports are given out in order, from 1."""

    def __init__(self, links=(), hosts=()):
        self._used = Counter()
        self.hosts = {name: self._port(switch) for name, switch in dict(hosts).items()}
        self.links = [(self._port(a), self._port(b)) for a, b in links]

    def _port(self, switch):
        self._used[switch] += 1
        return Port(switch, self._used[switch])

    @property
    def switches(self):
        return sorted(self._used)

    def network(self):
        return Network(self.hosts, self.links)

    def table(self, switch=None, host=None, **routing):
        """`switch(name, number)` and `host(name, number)` give the addresses and other keys."""
        switch = switch or (lambda _, n: {"p4runtime": "localhost:1", "data": f"10.1.{n}.1:7000"})
        host = host or (lambda _, n: {"address": f"10.2.{n}.1:7001"})
        hosts = enumerate(self.hosts.items(), 1)
        return {
            "switches": {name: switch(name, n) for n, name in enumerate(self.switches, 1)},
            "hosts": {name: {"attach": str(port)} | host(name, n) for n, (name, port) in hosts},
            "links": [{"ends": [str(a), str(b)]} for a, b in self.links],
            "routing": routing,
        }

    def topology(self, *args, **routing):
        return Topology.model_validate(self.table(*args, **routing))


def toml(table):
    def inline(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f'"{k}" = {inline(v)}' for k, v in value.items()) + "}"
        return (
            f"[{', '.join(map(inline, value))}]" if isinstance(value, list) else json.dumps(value)
        )

    return "".join(f"{key} = {inline(value)}\n" for key, value in table.items())


def fat_tree(pods=4, racks=2, planes=2, cores=2, hosts=2):
    """Each pod has a switch for each plane, and each plane so many cores. The first host is h0."""
    tors = [f"tor{pod}.{rack}" for pod, rack in product(range(pods), range(racks))]
    ways = product(range(pods), range(planes))
    links = [(f"tor{p}.{r}", f"agg{p}.{n}") for p, n in ways for r in range(racks)]
    ways = product(range(pods), range(planes))
    links += [(f"agg{p}.{n}", f"core{n}.{c}") for p, n in ways for c in range(cores)]
    return Shape(links, {f"h{n}": tors[n // hosts] for n in range(hosts * len(tors))})


def leaf_spine(leaves=2, spines=1, hosts=2):
    links = product((f"leaf{n}" for n in range(leaves)), [f"spine{n}" for n in range(spines)])
    return Shape(links, {f"h{n}": f"leaf{n // hosts}" for n in range(leaves * hosts)})


def random_graph(rng, size):
    links = [(f"s{n}", f"s{rng.randrange(n)}") for n in range(1, size)]
    links += [(f"s{a}", f"s{b}") for a, b in (rng.sample(range(size), 2) for _ in range(size))]
    return Shape(links, {f"h{n}": f"s{rng.randrange(size)}" for n in range(size)})

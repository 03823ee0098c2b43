"""A fat tree of 1,000 switches with up to a million filters, through the controller's compiler.

Switches in the same place of the tree have the same load, so one of each kind is compiled.
"""

import time
from collections import defaultdict
from functools import cache
from random import Random

from bench.frame import Effort, Report, check, main
from tests.harness.shapes import fat_tree
from wiresift.filters.filter import Filter
from wiresift.offload import tables
from wiresift.offload.routing.network import Outage
from wiresift.offload.routing.policy import Routing
from wiresift.offload.sizing.estimate import Estimator
from wiresift.offload.tags.bloom import BloomTags

SYMBOLS, PRICES = 1000, 100


@cache
def parsed(symbol: int, price: int) -> Filter:
    return Filter.parse(f'stock == "S{symbol}" and price > {10 * price}')


def measure(effort: Effort) -> Report:
    report, rng = Report("A thousand switches"), Random(0)
    network = fat_tree(pods=32, racks=20, planes=10, cores=4, hosts=16).network()
    check(len(network.switches) == 1000, "the tree has another size")
    origin, *hosts = network.hosts
    began = time.process_time()
    routing = Routing(network, [origin], "traffic", 0, Outage())
    report.notes.append(f"One origin's tree takes {time.process_time() - began:.2f} CPU seconds.")
    tree = routing.trees[origin]
    report.notes.append(f"It uses {len(tree.feeds)} switches, for {len(hosts):,} hosts.")
    _, _, core, pod, rack = (port.switch for port in tree.path(hosts[-1]))
    for count in map(effort.size, (10_000, 100_000, 1_000_000)):
        wishes = [
            (rng.randrange(SYMBOLS), rng.randrange(PRICES), rng.choice(hosts)) for _ in range(count)
        ]
        wanted, by_symbol = defaultdict(set), defaultdict(list)
        for symbol, price, host in wishes:
            wanted[parsed(symbol, price)].add(host)
            by_symbol[symbol].append((price, host))
        estimator, subject = Estimator(wanted), f"{count:,} filters"
        estimator.entries(routing, [rack])
        for kind, name in ("Core", core), ("Pod", pod), ("Rack", network.hosts[hosts[-17]].switch):
            began = time.process_time()
            used = estimator.entries(routing, [name])[name]
            report.add(kind, "CPU s", subject, [time.process_time() - began])
            report.add(kind, "largest stage", subject, [max(used[each] for each in tables.STAGES)])
            report.add(kind, "groups", subject, [used[tables.GROUPS]])
        bloom, records = BloomTags(tree, (), 0.5), [(n, rng.randrange(PRICES)) for n in range(51)]
        reached = [
            {h for least, h in by_symbol[symbol] if least < price} for symbol, price in records
        ]
        report.add("A record's hosts", "", subject, map(len, reached))
        report.add("Its Bloom tags", "", subject, [len(bloom.tags(each)) for each in reached])
    return report


if __name__ == "__main__":
    main(measure)

"""A switch may deliver too much, never too little."""

import random

import pytest

from tests import oracle
from tests.offload import rig
from tests.strategies import FIELDS, random_filter, random_record
from wiresift.offload.control.messages import Interest
from wiresift.offload.control.transition import transition


def random_subscriptions(rng, count, fields):
    chosen = {}
    for _ in range(count):
        text, tree = random_filter(rng, 2, fields)
        demand = rig.demand(text, *rng.sample(rig.EDGE_PORTS, rng.randint(1, 2)))
        chosen[Interest(rig.TOPIC, demand.filter.key)] = demand, tree
    return chosen


def assert_every_match_arrives(device, datagrams, subscriptions, records):
    """Returns how many matches there were."""
    copies, count = rig.switched(device, datagrams), 0
    for demand, tree in subscriptions:
        wanted = [record for record in records if oracle.matches(tree, record)]
        count += len(wanted)
        for port in (int(host.removeprefix("edge")) for host in demand.hosts):
            ranges, got = rig.received(copies[port])
            assert ranges == [(0, len(records))]
            assert [record for record in got if record in wanted] == wanted, demand.filter
    return count


@pytest.mark.parametrize("entries", [8, 30, 4096])
def test_every_match_is_delivered(entries):
    matches = widened = 0
    for seed in range(60):
        rng = random.Random(seed)
        fields = rng.sample(FIELDS, rng.choice([1, 3, 12]))
        chosen = random_subscriptions(rng, rng.randint(1, 10), fields)
        records = [random_record(rng, offset) for offset in range(100)]
        state, device = rig.Tables(), rig.BareDevice(rig.sizes(entries))
        plan = state.subscribe([each for each, _ in chosen.values()], rig.sizes(entries), records)
        assert plan.placed.keys() | plan.refused.keys() == chosen.keys()
        assert not any(device.write(rig.inserts(state.contents)))
        if plan.placed:
            datagrams = state.datagrams(rig.publisher(), records)
            placed = [chosen[interest] for interest in plan.placed]
            matches += assert_every_match_arrives(device, datagrams, placed, records)
            widened += sum(form.width > 0 for form in plan.placed.values())
    assert matches > 1000
    assert widened or entries == 4096


@pytest.mark.parametrize("entries", [20, 4096])
def test_subscriptions_that_stay_lose_nothing_between_any_two_writes(entries):
    checked = 0
    for seed in range(40):
        rng = random.Random(seed)
        everyone = random_subscriptions(rng, 6, rng.sample(FIELDS, rng.randint(1, 2)))
        records = [random_record(rng, offset) for offset in range(30)]
        state, device, capacity = (
            rig.Tables(),
            rig.BareDevice(rig.sizes(entries)),
            rig.sizes(entries),
        )
        demands = [each for each, _ in everyone.values()]
        before = state.subscribe(demands[:-1], capacity, records)
        device.write(rig.inserts(state.contents))
        channel = state.channel
        after = state.subscribe(demands[1:], capacity, records)
        if state.channel != channel:
            continue
        staying = [everyone[interest] for interest in before.placed if interest in after.placed]
        build, sweep = transition(device.contents, state.contents, capacity)
        updates = [each for step in build + sweep for each in rng.sample(step, len(step))]
        for epoch, update in enumerate(updates, 1):
            assert device.write([update]) == [None]
            datagrams = state.datagrams(rig.publisher(epoch=epoch), records)
            checked += assert_every_match_arrives(device, datagrams, staying, records)
        assert device.contents == state.contents
    assert checked > 1000


def test_an_exact_form_delivers_only_matches():
    stocks = ["GOOGL", "MSFT", "a name that no slot holds whole", "a name that no slot holds"]
    values = [f'{{"stock": "{s}", "price": {p}}}' for s in stocks for p in (49, 50, 50.5, '"51"')]
    records = [oracle.Record(n, 0, None, value.encode()) for n, value in enumerate(values)]
    state, device = rig.Tables(), rig.BareDevice(rig.sizes())
    demands = [
        rig.demand('stock == "GOOGL" and price > 50', 2),
        rig.demand(f'stock == "{stocks[2]}" and price <= 50', 63),
    ]
    state.subscribe(demands, rig.sizes())
    device.write(rig.inserts(state.contents))
    copies = rig.switched(device, state.datagrams(rig.publisher(), records))
    offsets = {port: [r.offset for r in rig.received(sent)[1]] for port, sent in copies.items()}
    assert offsets == {2: [2], 63: [8, 9]}

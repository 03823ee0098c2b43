import json
from uuid import UUID

from tests.offload import rig
from tests.oracle import Record
from wiresift.offload.control.messages import Interest
from wiresift.offload.control.planner import Planner, Width

RECORDS = [
    Record(n, 0, b"k%d" % n, json.dumps({"id": n, "price": 1000 + n, "side": n % 2}).encode())
    for n in range(500)
]
TRAFFIC = {rig.TOPIC: rig.traffic(RECORDS)}


def interest(demand):
    return Interest(demand.topic, demand.filter.key)


def on_switch(plan, demands):
    return [interest(demand) in plan.placed for demand in demands]


def test_what_fits_is_not_widened():
    demands = [rig.demand(f"id == {n} and price > {n}") for n in range(50)]
    plan = rig.plan(demands, TRAFFIC, rig.sizes())
    assert [form.width for form in plan.placed.values()] == [Width.EXACT] * 50


def test_bounds_are_rounded_before_anything_goes_to_a_host():
    demands = [rig.demand(f"price between {1410 + 4 * n} and {1411 + 4 * n}") for n in range(20)]
    plan = rig.plan(demands, TRAFFIC, rig.sizes(entries=10))
    assert all(on_switch(plan, demands))
    assert Width.ROUNDED in {form.width for form in plan.placed.values()}


def test_terms_are_dropped_before_anything_goes_to_a_host():
    # The more selective field is the one that cannot fit.
    demand = rig.demand(f"id == 7 and price in {tuple(3**n for n in range(20))}")
    plan = rig.plan([demand], TRAFFIC, rig.sizes(entries=10))
    assert plan.placed[interest(demand)].width is Width.ONE_FIELD


def test_a_costly_filter_goes_to_a_host_alone():
    listed = ", ".join(f'"k{n}"' for n in range(2000))
    demands = [rig.demand(f"@key in ({listed})"), *(rig.demand(f"id == {n}") for n in range(20))]
    plan = rig.plan(demands, TRAFFIC, rig.sizes(entries=64))
    assert on_switch(plan, demands) == [False] + [True] * 20
    assert "4001 entries" in plan.refused[interest(demands[0])]


def test_filters_that_are_costly_only_together_do_not_evict_the_rest():
    tangled = [
        rig.demand(" and ".join(f"f{i} in ({n + i}, {3 * n + 2 * i})" for i in range(7)), port)
        for n in range(20)
        for port in rig.EDGE_PORTS[n % 5 :][:1]
    ]
    plain = [rig.demand(f"f0 == {100 + n}") for n in range(10)]
    plan = rig.plan(tangled + plain, TRAFFIC, rig.sizes(entries=64))
    assert all(on_switch(plan, plain))


def test_multicast_groups_are_a_budget_too():
    demands = [rig.demand(f"id == {port}", port) for port in rig.EDGE_PORTS]
    plan = rig.plan(demands, TRAFFIC, rig.sizes(groups=3))
    assert sum(on_switch(plan, demands)) == 2
    assert all("multicast_groups is full" in reason for reason in plan.refused.values())


def test_the_busier_topic_wins_and_keeps_its_place_until_it_is_well_beaten():
    topics, planner = [UUID(int=8), UUID(int=16)], Planner()
    demands = [rig.demand("id == 1", topic=topic) for topic in topics]
    capacity = rig.sizes() | {"channels": 1}

    def placed(*rates):
        traffic = {t: rig.traffic(RECORDS, rate) for t, rate in zip(topics, rates, strict=True)}
        return on_switch(rig.plan(demands, traffic, capacity, planner), demands)

    assert placed(1000, 1100) == [False, True]
    assert placed(1500, 1000) == [False, True]
    assert placed(3000, 1000) == [True, False]
    assert placed(1000, 1100) == [True, False]


def test_a_subscription_returns_when_there_is_room():
    demands, planner = [rig.demand(f'@key == "k{n}"') for n in range(10, 90, 10)], Planner()
    first = rig.plan(demands, TRAFFIC, rig.sizes(entries=9), planner)
    waiting = [demand for demand in demands if interest(demand) in first.refused]
    assert len(waiting) == 4
    assert all(on_switch(rig.plan(waiting, TRAFFIC, rig.sizes(entries=9), planner), waiting))


def test_one_more_subscription_changes_few_entries():
    demands = [rig.demand(f"id == {2 * n} and price > {n}") for n in range(301)]
    state = rig.Tables()
    state.subscribe(demands[:-1], rig.sizes())
    before = state.contents
    state.subscribe(demands, rig.sizes())
    assert len(before) > 1000
    assert len(before.items() ^ state.contents.items()) < 15

"""The controller's side of P4Runtime, on the built-in switch and on BMv2."""

import asyncio
import itertools
import json
from contextlib import AsyncExitStack, asynccontextmanager

import pytest

from tests.offload import rig
from tests.security.certificates import Identity
from tests.simulation.log import Log
from wiresift.offload import tables
from wiresift.offload.control.attendant import Attendant
from wiresift.offload.control.controller import Controller
from wiresift.offload.control.installer import Installer
from wiresift.offload.control.link import Connector
from wiresift.offload.control.messages import Request
from wiresift.offload.control.ports import SwitchError
from wiresift.offload.control.wiring import Wiring
from wiresift.offload.fabric.logs import whole
from wiresift.offload.fabric.sender import Pace, Sender
from wiresift.offload.program import shipped_program
from wiresift.offload.tables import Key, Update

PROGRAM = shipped_program()
EPOCHS = itertools.count(1000, 1000)
ROUTE = Update("insert", Key(tables.ROUTES, (1,)), (2,))


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.02)


@asynccontextmanager
async def controlling(switch, filters, capacity=None):
    """A controller that has placed the filters."""
    publisher, logs = rig.publisher(), {rig.TOPIC: [Log(0)]}.get
    pace = Pace(1000, 10)
    sender = Sender("origin", publisher, lambda n: len(publisher.take(n)), whole(logs), pace)
    attendants = {"s1": Attendant("s1", Connector(switch, PROGRAM), capacity or rig.sizes())}
    installer = Installer(attendants, next(EPOCHS), sender, lambda certificate: None)
    controller = Controller(Wiring(rig.topology(), "origin"), installer, logs, print)
    for text in filters:
        key = rig.demand(text).filter.key
        controller.hear(Request(host="edge2", topic=rig.TOPIC, filter=text, key=key))
    task = asyncio.create_task(controller.run())
    try:
        await until(lambda: controller.problem is None or task.done())
        yield controller
    finally:
        task.cancel()
        with pytest.raises(asyncio.CancelledError):
            await task


async def shrink(switch, entries):
    """BMv2 takes its sizes from the program. The built-in switch has them from the topology."""
    program = json.loads(PROGRAM.device_config)
    for table in (table for pipeline in program["pipelines"] for table in pipeline["tables"]):
        if table["name"] in tables.MATCHING:
            table["max_size"] = entries
    async with Connector(switch, PROGRAM)() as session:
        await session.push_pipeline(json.dumps(program).encode())


async def test_what_is_written_is_read_back_and_outlasts_the_session(start_switch):
    connect, state = Connector(await start_switch(), PROGRAM), rig.Tables()
    demands = [rig.demand(f'a == {n} and b > "x"', *rig.EDGE_PORTS[n % 5 :]) for n in range(700)]
    state.subscribe(demands, rig.sizes())
    async with connect() as session:
        assert await session.write(rig.inserts(state.contents)) == []
    async with connect() as session:
        assert await session.read() == state.contents


async def test_a_partly_applied_batch_names_each_refusal(start_switch):
    await shrink(switch := await start_switch(table_size=10), 10)
    leaves = [Update("insert", Key(tables.LEAVES, (n,)), (1, 1)) for n in range(1, 1001)]
    absent = Update("modify", ROUTE.key, (2,))
    async with Connector(switch, PROGRAM)() as session:
        refusals = await session.write([*leaves, absent])
        assert [each[:2] for each in refusals] == [
            *((u, True) for u in leaves[10:]),
            (absent, False),
        ]
        assert sorted(await session.read()) == [update.key for update in leaves[:10]]


async def test_a_stale_controller_is_fenced(start_switch):
    switch = await start_switch()
    stale, fresh = Connector(switch, PROGRAM), Connector(switch, PROGRAM)

    async def write_after_being_outbid():
        async with stale() as old, fresh():
            await old.write([ROUTE])

    with pytest.raises(SwitchError, match="PERMISSION_DENIED"):
        await write_after_being_outbid()
    async with fresh() as session:
        with pytest.raises(SwitchError, match="fenced"):
            await stale().__aenter__()
        assert await session.read() == {}


@pytest.mark.parametrize("ahead", [1, 2**63 << 64])
async def test_a_new_controller_outbids_whatever_came_before(start_switch, ahead):
    """Such as one whose id was the time, by a clock that ran ahead."""
    async with Connector(switch := await start_switch(), PROGRAM)() as earlier:
        await earlier.become_primary((2 << 64) + ahead)
    async with Connector(switch, PROGRAM)() as session:
        assert await session.write([ROUTE]) == []


def elected(election):
    async def mandate():
        return election

    return mandate


async def test_an_elected_controller_wins_though_elections_are_counted_afresh(start_switch):
    switch = await start_switch()
    async with (
        Connector(switch, PROGRAM, elected(9))(),
        Connector(switch, PROGRAM, elected(1))() as session,
    ):
        assert await session.write([ROUTE]) == []


async def test_a_controller_that_is_deposed_as_it_connects_is_fenced(start_switch):
    switch = await start_switch()
    async with AsyncExitStack() as stack:
        successors = []

        async def confirmed_and_then_paused():
            successor = Connector(switch, PROGRAM, elected(6))
            successors.append(await stack.enter_async_context(successor()))
            return 5

        with pytest.raises(SwitchError, match="fenced"):
            await Connector(switch, PROGRAM, confirmed_and_then_paused)().__aenter__()
        assert await successors[0].write([ROUTE]) == []


async def test_a_controller_without_a_mandate_disturbs_nobody(start_switch):
    async def deposed():
        raise SwitchError("deposed")

    async with Connector(switch := await start_switch(), PROGRAM, elected(2))() as session:
        with pytest.raises(SwitchError, match="deposed"):
            await Connector(switch, PROGRAM, deposed)().__aenter__()
        assert await session.write([ROUTE]) == []


async def test_mutual_tls(start_switch, tmp_path):
    authority, stranger = Identity(tmp_path, "CN=ca"), Identity(tmp_path, "CN=stranger")
    files = {"ca": authority.certificate_file}
    for side in ("switch", "controller"):
        identity = authority.issue(f"CN={side}")
        files |= {
            f"{side}_certificate": identity.certificate_file,
            f"{side}_key": identity.key_file,
        }
    switch = await start_switch(tls=files)
    for change in (
        {"ca": stranger.certificate_file},
        {"controller_certificate": None, "controller_key": None},
        {"controller_certificate": stranger.certificate_file, "controller_key": stranger.key_file},
        None,
    ):
        tls = change and switch.tls.model_copy(update=change)
        with pytest.raises(SwitchError, match="UNAVAILABLE"):
            await Connector(switch.model_copy(update={"tls": tls}), PROGRAM)().__aenter__()
    async with Connector(switch, PROGRAM)() as session:
        assert await session.write([ROUTE]) == []


async def test_a_restarted_controller_writes_only_the_difference(start_switch):
    switch, filters = await start_switch(), [f"a == {2 * n} and b > {n}" for n in range(100)]
    async with controlling(switch, filters) as first:
        assert first.attendants["s1"].written["insert"] > 400
    async with controlling(switch, filters) as second:
        # Its channel is new, so that no datagram of the first is taken for its own.
        assert second.attendants["s1"].written == {"insert": 1, "modify": 1, "delete": 1}


async def test_a_capacity_is_learned_from_refusals(start_switch):
    await shrink(switch := await start_switch(table_size=9), 9)
    async with controlling(switch, [f'a == "{n}"' for n in range(10)]) as controller:
        assert +controller.placements() == {("switch", "exact"): 4, ("host", "bloom"): 6}
        ((table, _),) = controller.attendants["s1"].refusals.items()
        assert controller.attendants["s1"].capacity[table] == 9

"""What loss and bursts cost, in counts that virtual time makes exact."""

import asyncio

import pytest

from tests.simulation.clock import VirtualLoop
from tests.simulation.world import World
from wiresift.offload.fabric.sender import Pace

RECORDS_S = 5


def steady_world(seed, loss=0.0, pace=None):
    """Four consumers, and 200 batches a second."""
    world = World(seed)
    world.transactions, world.cache_bytes, world.reply_bytes = False, 1 << 24, 1 << 20
    world.stated_sizes = world.real_sizes = dict.fromkeys(world.real_sizes, 4096)
    world.pace, world.storming = pace or Pace(500_000, 1024), False

    async def run():
        world.start()
        for _ in range(4):
            world.add_consumer()
        await world.within_time("placed", world.all_on_the_switch)
        world.cables["origin"].weather = {"lose": loss}
        await asyncio.sleep(3)  # Until the edges have settled on their paths.
        world.seen.clear()
        rng, sent, began = world.fork(), world.origin.sender.sent_datagrams, world.loop.time()
        for _ in range(200 * RECORDS_S):
            world.produce(rng)
            await asyncio.sleep(1 / 200)
        world.rate = (world.origin.sender.sent_datagrams - sent) / (world.loop.time() - began)
        await world.within_time("read", world.all_at_end)

    VirtualLoop(world.fork()).run(run())
    return world


@pytest.mark.parametrize("seed", range(3))
def test_loss_costs_about_as_many_fetches_as_having_no_switch(seed):
    fetches = {n: steady_world(seed, n).seen["upstream fetch"] for n in (0, 0.1, 0.5, 1)}
    assert fetches[0] == 0
    assert max(fetches.values()) <= 1.5 * fetches[1]


def test_a_sender_keeps_its_pace_and_edges_fetch_the_rest():
    world = steady_world(0, pace=Pace(100, 4))
    assert 90 < world.rate <= 101
    assert world.origin.sender.skipped_offsets

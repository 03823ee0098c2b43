"""Each fault strikes, lasts for a while and ends."""

import asyncio

from tests.simulation.network import Cable


def _lasting(rng):
    return asyncio.sleep(rng.choice([0.02, 0.2, 0.6, 1.5]) * rng.uniform(0.5, 1.5))


async def _spell(world, rng, weather):
    cable = rng.choice(list(world.cables.values()))
    cable.weather = weather
    await _lasting(rng)
    cable.weather = {}


async def loss(world, rng):
    await _spell(world, rng, {"lose": rng.choice([0.1, 0.5, 0.9])})


async def bad_link(world, rng):
    await _spell(world, rng, {fault: rng.choice([0, 0.05, 0.4]) for fault in Cable.FAULTS})


async def lost_tail(world, rng):
    """The last records before a silence never arrive, and no watermark says so."""
    world.origin.later(0, world.produce, rng)
    world.seen["lost tail"] += 1
    await _spell(world, rng, {"lose": 1})


async def queue_loss(world, rng):
    world.queue_loss = rng.choice([0.1, 0.5])
    await _lasting(rng)
    world.queue_loss = 0.0


def _victim(world, rng, verb):
    kind = rng.choice([world.switches, {"origin": world.origin}, world.edges])
    process = rng.choice(list(kind.values()))
    world.seen[f"{type(process).__name__.lower()} {verb}"] += process.alive
    return process if process.alive else None


async def kill(world, rng):
    if process := _victim(world, rng, "killed"):
        process.kill()
        await _lasting(rng)
        world.restart(process)


async def pause(world, rng):
    if process := _victim(world, rng, "paused"):
        process.pause()
        # The longest outlasts the controller's patience with a switch.
        await (asyncio.sleep(6.5) if rng.random() < 0.05 else _lasting(rng))
        process.resume()


async def wipe(world, rng):
    rng.choice(list(world.switches.values())).wipe(rng)
    world.seen["tables wiped"] += 1


async def cut_link(world, rng):
    """For long enough that probes find it. Records keep coming."""
    if world.network.links:
        ends = rng.sample(rng.choice(world.network.links), rng.randint(1, 2))
        for end in ends:
            world.cables[end].weather = {"lose": 1}
        for _ in range(rng.randint(15, 35)):
            await asyncio.sleep(0.1)
            world.origin.later(0, world.produce, rng)
            world.seen["link found down"] += bool(world.origin.controller.prober.down)
        for end in ends:
            world.cables[end].weather = {}


async def seek_back(world, rng):
    rng.choice(world.consumers).seek_back()
    world.seen["seek back"] += 1


async def lag(world, rng):
    rng.choice(world.consumers).nap_s = rng.uniform(0.3, 2)
    world.seen["lag past the cache"] += world.cache_bytes < 10_000


FAULTS = [loss, bad_link, lost_tail, queue_loss, kill, pause, wipe, cut_link, seek_back, lag]

"""The demo's steps, in order."""

import asyncio
import signal
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from itertools import cycle
from pathlib import Path

from aiokafka.errors import KafkaError

from wiresift.cli.demo.errors import DemoError
from wiresift.cli.demo.feed import Record
from wiresift.cli.demo.processes import WIRESIFT, Processes
from wiresift.cli.demo.report import console, report, scrape
from wiresift.cli.demo.site import EDGES, ORIGIN, Site, write_topology
from wiresift.cli.demo.traffic import TOPIC, Reader, Sender
from wiresift.cli.demo.views import choose_views
from wiresift.clients import ViewAdmin, ViewError
from wiresift.offload.control.explain import NOT_PLACED, NOT_READ

# The consumers catch up on these, and the controller judges the filters by them.
_HISTORY_RECORDS = 500


async def run(site: Site, records: Sequence[Record], *, keep: bool) -> bool:
    """Returns whether every delivery was exact."""
    task = asyncio.current_task()
    assert task is not None
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, task.cancel)
    with (
        tempfile.TemporaryDirectory(prefix="wiresift-demo-") as folder,
        Processes(Path(folder)) as processes,
    ):
        try:
            console.print(f"Starting an origin, two edges and {site.description}.")
            await _start(site, processes)
            exact = await _exercise(site, processes, records)
        except asyncio.CancelledError:
            raise DemoError("stopped before the deliveries were checked") from None
        except (KafkaError, ViewError, OSError) as error:
            processes.check()
            raise DemoError(f"a client failed: {error}") from None
        if keep:
            _show_addresses(site, processes.folder)
            with suppress(asyncio.CancelledError):
                await asyncio.Event().wait()
        return exact


async def _start(site: Site, processes: Processes) -> None:
    topology = write_topology(site, processes.folder / "topology.toml")
    await site.start_switch(processes, topology)
    for name, host in site.hosts.items():
        command = [*WIRESIFT, "serve", "--listen", host.kafka, "--metrics", host.metrics]
        command += ("--topology", str(topology), "--name", name)
        if name == ORIGIN:
            command += ("--data-dir", str(processes.folder / "data"))
        else:
            command += ("--upstream", site.hosts[ORIGIN].kafka)
        processes.start(name, [*site.inside(name), *command])
    for name in site.hosts:
        await processes.wait_ready(name)

    async def switch_is_up() -> bool:
        return (await scrape(site.hosts[ORIGIN])).total("switch_up") == 1

    await processes.wait_for("the controller to program the switch", switch_is_up)


async def _exercise(site: Site, processes: Processes, records: Sequence[Record]) -> bool:
    origin = site.hosts[ORIGIN].kafka
    sender = Sender(origin)
    await sender.create_topic()
    readers = [
        Reader(view, edge, site.hosts[edge].kafka)
        for view, edge in zip(choose_views(records), cycle(EDGES), strict=False)
    ]
    history = min(_HISTORY_RECORDS, len(records) // 10)
    await sender.send(records[:history], site.records_per_second)

    async with ViewAdmin(origin) as admin:
        for reader in readers:
            await admin.create(reader.name, source=TOPIC, filter=reader.view.filter)
        reading = [asyncio.create_task(reader.run()) for reader in readers]

        def caught_up() -> bool:
            for task in filter(asyncio.Task.done, reading):
                task.result()
            return all(reader.has_reached(sender.end_offsets) for reader in readers)

        async def placements() -> dict[Reader, str]:
            return {each: (await admin.describe(each.name)).placement or "" for each in readers}

        async def all_placed() -> bool:
            return caught_up() and not {NOT_READ, NOT_PLACED} & {*(await placements()).values()}

        try:
            await processes.wait_for("the views to be placed", all_placed)
            console.print(f"Sending {len(records):,} records, which {len(readers)} views filter.")
            await sender.send(records[history:], site.records_per_second)
            await processes.wait_for("the consumers to reach the end", caught_up)
            return await report(site.hosts, sender, await placements())
        finally:
            for task in reading:
                task.cancel()
            await asyncio.gather(*reading, return_exceptions=True)


def _show_addresses(site: Site, folder: Path) -> None:
    console.print(f"\nStill running, with the topic {TOPIC!r} and its views. Ctrl-C stops it.")
    for name, host in site.hosts.items():
        console.print(f"  {name:7} Kafka {host.kafka}  metrics http://{host.metrics}/metrics")
    console.print(f"The topology and the logs are in {folder}. {site.advice}", soft_wrap=True)

"""Reads the gateways' metrics, and prints what the demo found."""

import asyncio
import textwrap
from collections.abc import Mapping

from rich import box
from rich.console import Console
from rich.padding import Padding
from rich.table import Column, Table

from wiresift.cli.demo.errors import DemoError
from wiresift.cli.demo.site import EDGES, ORIGIN, Host
from wiresift.cli.demo.traffic import Reader, Sender, size
from wiresift.cli.scrape import Scrape, ScrapeError

# Filters quote the user's feed, so nothing printed is read as markup.
console = Console(markup=False, highlight=False, emoji=False)
_SHOWN_FILTER_CHARACTERS = 60


async def scrape(host: Host) -> Scrape:
    try:
        return await asyncio.to_thread(Scrape, host.metrics)
    except ScrapeError as error:
        raise DemoError(str(error)) from None


async def report(
    hosts: Mapping[str, Host], sender: Sender, placements: Mapping[Reader, str]
) -> bool:
    """Returns whether every delivery was exact."""
    records, feed_bytes = size(sender.expected(None))
    numbers = (Column(title, justify="right") for title in ("Records", "Bytes saved"))
    table = Table("View", "Edge", "Matched on", *numbers, "Exact", box=box.SIMPLE_HEAD)
    faults = []
    for reader, placement in placements.items():
        delivered, delivered_bytes = size(reader.received)
        if fault := _difference(reader, sender):
            faults.append(f"{reader.name}: {fault}")
        saved = feed_bytes - delivered_bytes
        table.add_row(
            *(reader.name, reader.edge, placement.partition(":")[0], f"{delivered:,}"),
            *(f"{saved:,} ({saved / feed_bytes:.1%})", "no" if fault else "yes"),
        )
    for reader, placement in placements.items():
        text = textwrap.shorten(reader.view.filter, _SHOWN_FILTER_CHARACTERS, placeholder=" ...")
        console.print(f"\n{reader.name}: {text}", style="bold")
        console.print(Padding(placement, (0, 2), expand=False))
    console.print(table)
    refusals = (await scrape(hosts[ORIGIN])).by("switch_table_refusals_total", "table")
    for name, count in (+refusals).items():
        console.print(f"The switch refused {count} of the controller's writes: {name} was full.")
    for edge in EDGES:
        paths = (await scrape(hosts[edge])).by("records_received_total", "path")
        console.print(
            f"{edge} got {paths['switch']:,} records through the switch,"
            f" {paths['host']:,} over TCP, and {paths['repair']:,} as repairs."
        )
    verdict = f"Every delivery was exact, out of {records:,} records and {feed_bytes:,} bytes."
    console.print("\n".join(faults) or verdict, style="bold red" if faults else "bold green")
    return not faults


def _difference(reader: Reader, sender: Sender) -> str | None:
    for partition, expected in sender.expected(reader.view).items():
        if (received := reader.received[partition]) != expected:
            pairs = zip([*expected, None], [*received, None], strict=False)
            wanted, got = next(pair for pair in pairs if pair[0] != pair[1])
            return f"partition {partition} should have given {wanted}, but gave {got}"
    return None

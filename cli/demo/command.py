"""`wiresift demo`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from wiresift.cli.failure import fail


class SwitchKind(StrEnum):
    BUILTIN = "builtin"
    BMV2 = "bmv2"
    EBPF = "ebpf"


def demo(
    switch: Annotated[
        SwitchKind, typer.Option(help="bmv2 and ebpf need root, and their programs.")
    ] = SwitchKind.BUILTIN,
    feed: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="JSON lines, gzipped or not. Default: generated trades."),
    ] = None,
    keep: Annotated[
        bool, typer.Option("--keep", help="Leave everything running until Ctrl-C.")
    ] = False,
) -> None:
    """Run an origin, a switch and two edges, send a feed, and check every delivery."""
    import uvloop

    from wiresift.cli.demo.errors import DemoError
    from wiresift.cli.demo.feed import generated_feed, read_feed
    from wiresift.cli.demo.run import run
    from wiresift.cli.demo.site import LoopbackSite, Site
    from wiresift.cli.demo.wired import Bmv2Site, EbpfSite

    try:
        records = read_feed(feed) if feed else generated_feed()
        sites: dict[str, type[Site]] = {"builtin": LoopbackSite, "bmv2": Bmv2Site, "ebpf": EbpfSite}
        exact = uvloop.run(run(sites[switch](), records, keep=keep))
    except DemoError as error:
        fail(error)
    if not exact:
        fail("some deliveries were not exact")

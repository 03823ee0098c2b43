"""The command, once or live."""

import json
import signal
import sys
import time
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wiresift.cli.failure import fail
from wiresift.protocol.address import Address

if TYPE_CHECKING:
    from wiresift.cli.scrape import Scrape


def status(
    metrics: Annotated[
        str,
        typer.Option(metavar="HOST:PORT", envvar="WIRESIFT_METRICS", help="A metrics address."),
    ] = "127.0.0.1:9404",
    watch: Annotated[bool, typer.Option("--watch", help="Keep it up to date, with rates.")] = False,
    interval: Annotated[
        float, typer.Option(metavar="SECONDS", min=0.1, max=3600, help="For --watch.")
    ] = 2.0,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show what a gateway or a switch is doing."""
    from wiresift.cli.scrape import ScrapeError
    from wiresift.cli.status.screen import lines

    try:
        address = str(Address.parse(metrics))
    except ValueError as error:
        fail(f"--metrics: {error}")
    if watch:
        _watch(address, interval, as_json=as_json)
    try:
        _, facts = _look(address, None)
    except ScrapeError as error:
        fail(f"{error}. Name the gateway's metrics address with --metrics")
    typer.echo(json.dumps(facts, indent=2) if as_json else "\n".join(lines(facts)))


def _look(address: str, before: "Scrape | None") -> "tuple[Scrape, dict[str, Any]]":
    from wiresift.cli.scrape import Scrape, get
    from wiresift.cli.status.facts import facts_of

    now, (code, text) = Scrape(address), get(address, "/readyz")
    problem = None if code == 200 else text.strip()
    head = {"version": 1, "address": address, "ready": problem is None, "problem": problem}
    return now, head | facts_of(now, before)


def _watch(address: str, interval: float, *, as_json: bool) -> None:
    """It outlasts a restart of the gateway. Ctrl-C ends it."""
    from wiresift.cli.scrape import ScrapeError
    from wiresift.cli.status.screen import lines

    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, signal.default_int_handler)
    before = None
    try:
        while True:
            try:
                before, facts = _look(address, before)
            except ScrapeError as error:
                before = None
                facts = {"version": 1, "address": address, "ready": False, "problem": str(error)}
            if not as_json:
                typer.echo("\x1b[H\x1b[2J" * sys.stdout.isatty(), nl=False, color=True)
            typer.echo(json.dumps(facts) if as_json else "\n".join(lines(facts)) + "\n")
            time.sleep(interval)
    except KeyboardInterrupt:
        raise typer.Exit from None

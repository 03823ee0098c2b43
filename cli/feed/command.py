"""`wiresift feed`."""

from datetime import datetime
from typing import Annotated

import typer

from wiresift.cli.connection import Connection, with_connection
from wiresift.cli.failure import fail

_FILES, _LIVE = "Files", "Live streams"


@with_connection
def feed(
    connection: Connection,
    sources: Annotated[
        list[str],
        typer.Argument(
            metavar="SOURCE...",
            help="Captures or ITCH files, - for standard input, or udp://HOST:PORT for each line.",
            show_default=False,
        ),
    ],
    topic: Annotated[str, typer.Option("--topic", metavar="TOPIC", help="Made if it is missing.")],
    partition: Annotated[int, typer.Option(min=0, max=9999, help="Takes the whole feed.")] = 0,
    session: Annotated[
        str | None, typer.Option(metavar="NAME", help="Take only this one. Names an ITCH file's.")
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on after the partition's last record.")
    ] = False,
    date: Annotated[
        datetime | None,
        typer.Option(formats=["%Y-%m-%d"], help="Give records their ITCH time on this day."),
    ] = None,
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="Take only this UDP port.", rich_help_panel=_FILES),
    ] = None,
    interface: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Join multicast groups here.", rich_help_panel=_LIVE),
    ] = None,
    request_server: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Ask it to fill gaps.", rich_help_panel=_LIVE),
    ] = None,
    gap_seconds: Annotated[
        float,
        typer.Option(min=0, max=3600, help="How long a gap may stay open.", rich_help_panel=_LIVE),
    ] = 0.5,
    timeout_seconds: Annotated[
        float, typer.Option(min=0.1, max=86_400, help="How long the broker may be away.")
    ] = 60,
    as_json: Annotated[bool, typer.Option("--json", help="Print the report as JSON.")] = False,
) -> None:
    """Bring a MoldUDP64 stream, a capture or an ITCH file into a topic, and report its gaps."""
    import json
    import math

    import uvloop

    from wiresift.cli.feed.errors import FeedError
    from wiresift.cli.feed.files import Files
    from wiresift.cli.feed.lines import SCHEME, Lines
    from wiresift.cli.feed.report import in_words
    from wiresift.cli.feed.run import Job, run_feed
    from wiresift.clients.endpoint import Endpoint
    from wiresift.protocol.errors import KafkaError

    live = [source.startswith(SCHEME) for source in sources]
    if any(live) and not all(live):
        fail(f"give either files or {SCHEME} lines, not both")
    if all(live) and port is not None:
        fail("--port is for captures; a line has its port in its address")
    if not all(live) and (interface or request_server):
        fail(f"--interface and --request-server are for {SCHEME} lines")
    if session is not None and not (session := session.strip()).isprintable():
        fail(f"--session takes printable text, not {session!r}")
    if math.isnan(gap_seconds + timeout_seconds):
        fail("--gap-seconds and --timeout-seconds take numbers")
    job = Job(
        topic=topic,
        partition=partition,
        resume=resume,
        gap_seconds=gap_seconds,
        midnight_ms=_midnight_ms(date) if date else None,
    )
    servers, tls, credentials = connection
    try:
        endpoint = Endpoint(servers, "wiresift-feed", tls, credentials, timeout_seconds)
    except ValueError as error:
        fail(error)
    try:
        source = (
            Lines(sources, session, interface, request_server)
            if all(live)
            else Files(sources, session, port)
        )
        account, problem = uvloop.run(run_feed(endpoint, source, job))
    except (FeedError, KafkaError) as error:
        fail(error)
    typer.echo(json.dumps(account, indent=2) if as_json else in_words(account))
    if problem:
        fail(problem)


def _midnight_ms(date: datetime) -> int:
    from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

    if date.year < 1970:
        fail("--date is before 1970, where Kafka's time begins")
    try:
        return round(date.replace(tzinfo=ZoneInfo("America/New_York")).timestamp()) * 1000
    except ZoneInfoNotFoundError:
        fail("--date needs the time zone database: install the tzdata package")

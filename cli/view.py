"""`wiresift view`."""

import dataclasses
import functools
import json
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wiresift.cli.connection import Connection, with_connection
from wiresift.cli.failure import fail
from wiresift.cli.terminal import print_columns
from wiresift.filters.text_file import TextFileError, read_text

if TYPE_CHECKING:
    from wiresift.clients import View, ViewAdmin

app = typer.Typer(help="Make, inspect and delete views.", no_args_is_help=True)

Name = Annotated[str, typer.Argument(metavar="NAME", help="The view's name.", show_default=False)]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def _command(name: str) -> Callable[[Callable[..., Awaitable[None]]], None]:
    """Registers a command that takes a `ViewAdmin`, and gives it the options that make one."""

    def register(work: Callable[..., Awaitable[None]]) -> None:
        @functools.wraps(work)
        def run(connection: Connection, /, **options: Any) -> None:
            import asyncio

            from wiresift.clients import ViewAdmin, ViewError

            async def connected() -> None:
                servers, tls, credentials = connection
                async with ViewAdmin(servers, tls=tls, credentials=credentials) as admin:
                    await work(admin, **options)

            try:
                asyncio.run(connected())
            except ViewError as error:
                fail(error)

        app.command(name)(with_connection(run))

    return register


@_command("create")
async def _create(
    admin: "ViewAdmin",
    name: Name,
    source: Annotated[str, typer.Option(metavar="TOPIC", help="A topic, or another view.")],
    expression: Annotated[
        str, typer.Option("--filter", metavar="EXPR", help="Such as 'price > 50'.")
    ],
    value_format: Annotated[
        str | None, typer.Option("--format", metavar="FORMAT", help="Of the values. Default: json.")
    ] = None,
    schema: Annotated[
        Path | None, typer.Option(metavar="FILE", help="For avro, protobuf and p4.")
    ] = None,
    subject: Annotated[
        str | None, typer.Option(metavar="NAME", help="The schema's, in the gateway's registry.")
    ] = None,
    message: Annotated[
        str | None, typer.Option(metavar="NAME", help="For protobuf. Default: the file's first.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only check it.")] = False,
) -> None:
    """Make a view: a read-only topic with the source's records that match the filter."""
    try:
        text = read_text(schema) if schema else None
    except TextFileError as error:
        fail(error)
    await admin.create(
        name,
        source=source,
        filter=expression,
        format=value_format,
        schema=text,
        subject=subject,
        message=message,
        validate_only=dry_run,
    )
    typer.echo(f"The view {name} is valid." if dry_run else f"Created the view {name}.")


@_command("list")
async def _list(admin: "ViewAdmin", as_json: AsJson = False) -> None:
    """List the views."""
    views = await admin.list()
    if as_json:
        typer.echo(json.dumps([dataclasses.asdict(view) for view in views], indent=2))
    elif not views:
        typer.echo("There are no views. Make one with: wiresift view create", err=True)
    else:
        rows = [(view.name, view.source, view.filter) for view in views]
        print_columns([("NAME", "SOURCE", "FILTER"), *rows])


@_command("describe")
async def _describe(admin: "ViewAdmin", name: Name, as_json: AsJson = False) -> None:
    """Show a view's definition."""
    view = await admin.describe(name)
    if as_json:
        typer.echo(json.dumps(dataclasses.asdict(view), indent=2))
    else:
        print_columns(_definition(view))


@_command("delete")
async def _delete(admin: "ViewAdmin", name: Name) -> None:
    """Delete a view. No record is deleted."""
    await admin.delete(name)
    typer.echo(f"Deleted the view {name}.")


@_command("explain")
async def _explain(admin: "ViewAdmin", name: Name) -> None:
    """Show what a view's filter looks at, and where it is matched."""
    from wiresift.filters.errors import FilterError
    from wiresift.filters.filter import Filter

    view = await admin.describe(name)
    rows = _definition(view)
    try:
        parsed = Filter.parse(view.effective_filter)
    except FilterError:
        rows.append(("Fields:", "unknown: the gateway has another version of the language"))
    else:
        rows.append(("Fields:", ", ".join(map(str, parsed.fields)) or "none"))
        if parsed.windows:
            rows.append(("Windows:", ", ".join(map(str, parsed.windows.fields))))
        if parsed.unsatisfiable or parsed.everything:
            rows.append(("Note:", f"{'every' if parsed.everything else 'no'} record matches"))
    first, *rest = (view.placement or "on the host: this gateway controls no switch").splitlines()
    rows += [("Matched:", first), *(("", line) for line in rest)]
    print_columns(rows)


def _definition(view: "View") -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = [("Name:", view.name), ("Source:", view.source)]
    rows.append(("Filter:", view.filter))
    if view.effective_source != view.source:
        rows.append(("Effective source:", view.effective_source))
        rows.append(("Effective filter:", view.effective_filter))
    dormant = f"none: the view is dormant until there is a topic {view.effective_source}"
    return [*rows, ("Format:", view.format), ("Partitions:", str(view.partitions or dormant))]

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
    from wiresift.clients import ViewAdmin

app = typer.Typer(help="Make, inspect and delete views.", no_args_is_help=True)

Name = Annotated[str, typer.Argument(metavar="NAME", help="The view's name.", show_default=False)]
FormatName = Annotated[
    str | None, typer.Option("--format", metavar="FORMAT", help="Of the values. Default: json.")
]
Schema = Annotated[Path | None, typer.Option(metavar="FILE", help="For avro, protobuf and p4.")]
Message = Annotated[
    str | None, typer.Option(metavar="NAME", help="For protobuf. Default: the file's first.")
]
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
    value_format: FormatName = None,
    schema: Schema = None,
    subject: Annotated[
        str | None, typer.Option(metavar="NAME", help="The schema's, in the gateway's registry.")
    ] = None,
    message: Message = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only check it.")] = False,
) -> None:
    """Make a view: a read-only topic with the source's records that match the filter."""
    await admin.create(
        name,
        source=source,
        filter=expression,
        format=value_format,
        schema=_read(schema),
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
    from wiresift.cli.explain import definition

    view = await admin.describe(name)
    if as_json:
        typer.echo(json.dumps(dataclasses.asdict(view), indent=2))
    else:
        print_columns(definition(view))


@_command("delete")
async def _delete(admin: "ViewAdmin", name: Name) -> None:
    """Delete a view. No record is deleted."""
    await admin.delete(name)
    typer.echo(f"Deleted the view {name}.")


@app.command("explain")
@with_connection
def _explain(
    connection: Connection,
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="A view's name.")] = None,
    source: Annotated[
        str | None, typer.Option(metavar="TOPIC", help="With --filter, in place of a view.")
    ] = None,
    expression: Annotated[
        str | None, typer.Option("--filter", metavar="EXPR", help="To try.")
    ] = None,
    value_format: FormatName = None,
    schema: Schema = None,
    message: Message = None,
    records: Annotated[
        int, typer.Option(metavar="COUNT", min=0, max=1_000_000, help="Recent ones to try it on.")
    ] = 1000,
) -> None:
    """Show where a view is matched, and try its filter, or a new one, on recent records."""
    import asyncio

    from wiresift.cli.explain import of_a_filter, of_a_view
    from wiresift.clients import ValueFormat, ViewError

    if source is not None and expression is not None:
        form = ValueFormat(value_format or "json", schema=_read(schema), message=message)
        work = of_a_filter(
            connection, source, expression, form if value_format or schema else None, records
        )
    elif name is not None and source is None and expression is None:
        work = of_a_view(connection, name, records)
    else:
        fail("name a view, or give both --source and --filter")
    try:
        print_columns(asyncio.run(work))
    except ViewError as error:
        fail(error)


def _read(schema: Path | None) -> str | None:
    try:
        return read_text(schema) if schema else None
    except TextFileError as error:
        fail(error)

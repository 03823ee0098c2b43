"""The `wiresift` command. Commands import what they need when they run, so that it starts fast."""

from typing import Annotated

import typer

from wiresift.cli import view
from wiresift.cli.compile import compile_rules, load
from wiresift.cli.demo.command import demo
from wiresift.cli.feed.command import feed
from wiresift.cli.plan import plan
from wiresift.cli.serve import serve
from wiresift.cli.status.command import status
from wiresift.cli.switch import switch

app = typer.Typer(
    help="A Kafka gateway that sends each consumer only the records it asked for.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command()(serve)
app.command()(switch)
app.command()(status)
app.command()(plan)
app.command()(demo)
app.command("feed")(feed)
app.command("compile")(compile_rules)
app.command()(load)
app.add_typer(view.app, name="view")


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"wiresift {version('wiresift')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def main() -> None:
    app(prog_name="wiresift")

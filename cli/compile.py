"""`wiresift compile` and `wiresift load`."""

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wiresift.cli.failure import fail

if TYPE_CHECKING:
    from finsy.proto import p4i

    from wiresift.offload.compiler.compilation import Compilation
    from wiresift.offload.tables import Contents
    from wiresift.offload.topology import Switch

_WATCH_SECONDS = 0.1
_SWITCH = "Switch"

P4Runtime = Annotated[
    str | None, typer.Option(metavar="HOST:PORT", help="Load it here.", rich_help_panel=_SWITCH)
]
Staged = Annotated[
    bool,
    typer.Option(
        "--staged", help="Fill a new program before it takes over.", rich_help_panel=_SWITCH
    ),
]
DeviceId = Annotated[int, typer.Option(min=0, help="With --p4runtime.", rich_help_panel=_SWITCH)]


def compile_rules(
    spec: Annotated[Path, typer.Argument(metavar="SPEC.p4", help="Annotated headers.")],
    rules: Annotated[Path, typer.Argument(metavar="RULES", help="One rule a line.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Takes the program and its entries.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print the report as JSON.")] = False,
    p4runtime: P4Runtime = None,
    device_id: DeviceId = 1,
    staged: Staged = False,
    watch: Annotated[bool, typer.Option("--watch", help="Go on as RULES changes.")] = False,
) -> None:
    """Compile forwarding rules into a P4 program, P4Runtime entries and a resource report."""
    from wiresift.filters.text_file import read_text
    from wiresift.offload.compiler.compilation import Compilation
    from wiresift.offload.compiler.output import write_directory
    from wiresift.offload.compiler.pipeline import read_pipeline

    with _explained():
        switch = _switch(p4runtime, device_id, None, None) if p4runtime else None
        compilation = Compilation(read_pipeline(spec))
    built: dict[str, bytes] = {}
    for _ in _versions(rules, watch):
        try:
            with _explained():
                compilation.replace(read_text(rules), str(rules))
                compilation.update()
                report = write_directory(compilation, out)
                typer.echo(json.dumps(report, indent=2) if as_json else _in_words(report, out))
                if switch:
                    _load_compilation(compilation, switch, built, staged)
        except typer.Exit:
            if not watch:
                raise
            compilation = Compilation(compilation.pipeline)


def load(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="What compile wrote.")],
    p4runtime: P4Runtime = None,
    device_id: DeviceId = 1,
    staged: Staged = False,
    topology: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Names the switch and its TLS.", rich_help_panel=_SWITCH),
    ] = None,
    name: Annotated[
        str | None, typer.Option(metavar="SWITCH", help="With --topology.", rich_help_panel=_SWITCH)
    ] = None,
    device_config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="program.p4, compiled. Default: by p4c, for BMv2."),
    ] = None,
) -> None:
    """Load a compiled program into a P4Runtime switch, writing only the entries that differ."""
    from wiresift.filters.text_file import read_text
    from wiresift.offload.compiler.load import for_bmv2
    from wiresift.offload.compiler.output import SOURCE, read_directory

    with _explained():
        switch, (info, contents) = (
            _switch(p4runtime, device_id, topology, name),
            read_directory(directory),
        )
        config = (
            device_config.read_bytes() if device_config else for_bmv2(read_text(directory / SOURCE))
        )
        _load(switch, info, config, contents, staged)


def _versions(file: Path, watch: bool) -> Iterator[None]:
    """Yields now, and with `watch` whenever the file has changed and then stayed as it is."""

    def stamp() -> tuple[int, int] | None:
        try:
            return (status := file.stat()).st_mtime_ns, status.st_size
        except OSError:
            return None

    done = seen = stamp()
    yield
    while watch:
        time.sleep(_WATCH_SECONDS)
        before, seen = seen, stamp()
        if seen and seen == before != done:
            done = seen
            yield


def _switch(
    address: str | None, device_id: int, topology: Path | None, name: str | None
) -> "Switch":
    from wiresift.offload.topology import Switch, load_topology
    from wiresift.protocol.address import Address

    if topology and name and not address:
        return load_topology(topology).switch(name)
    if topology or name or not address:
        fail("name the switch with --p4runtime, or with --topology and --name")
    try:
        return Switch.model_construct(p4runtime=str(Address.parse(address)), device_id=device_id)
    except ValueError as error:
        fail(f"--p4runtime: {error}")


def _load_compilation(
    compilation: "Compilation", switch: "Switch", built: dict[str, bytes], staged: bool
) -> None:
    from wiresift.offload.compiler.load import for_bmv2
    from wiresift.offload.compiler.p4info import describe
    from wiresift.offload.compiler.source import write_source

    if (source := write_source(compilation)) not in built:
        built.clear()
        built[source] = for_bmv2(source)
    _load(switch, describe(compilation), built[source], compilation.contents, staged)


def _load(
    switch: "Switch", info: "p4i.P4Info", config: bytes, contents: "Contents", staged: bool
) -> None:
    import asyncio

    from wiresift.offload.compiler.load import load

    counts = asyncio.run(load(switch, info, config, contents, staged=staged))
    kinds = {"inserted": "insert", "modified": "modify", "deleted": "delete"}
    done = ", ".join(f"{counts[kind]:,} {word}" for word, kind in kinds.items())
    typer.echo(f"Loaded into {switch.p4runtime}: {done}.", err=True)


@contextmanager
def _explained() -> Iterator[None]:
    from wiresift.filters.p4_tokens import SpecError
    from wiresift.filters.text_file import TextFileError
    from wiresift.offload.compiler.effects import RuleError
    from wiresift.offload.control.ports import SwitchError
    from wiresift.offload.topology import TopologyError

    try:
        yield
    except (SpecError, RuleError, TextFileError, TopologyError) as error:
        fail(error)
    except SwitchError as error:
        fail(f"cannot load the switch: {error}")
    except OSError as error:
        fail(f"cannot use {error.filename}: {error.strerror}")


def _in_words(report: dict[str, Any], out: Path) -> str:
    width = max(len(table["name"]) for table in report["tables"])
    rows = [f"{'TABLE':{width}}  MATCH  KEY BITS    ENTRIES"]
    rows += (
        "{name:{width}}  {match}  {key_bits:8}  {entries:9,}".format(width=width, **each)
        for each in report["tables"]
    )
    summary = (
        "{rules:,} rules take {entries:,} entries, {multicast_groups:,} multicast groups and "
        "{register_cells:,} register cells. One table would take {single_table_entries:,} entries."
    )
    return "\n".join([*rows, "", summary.format(**report), f"Written to {out}."])

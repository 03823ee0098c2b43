"""`wiresift serve`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wiresift.cli.failure import fail
from wiresift.protocol.address import Address

if TYPE_CHECKING:
    from wiresift.broker.gateway import Role
    from wiresift.broker.settings import Settings


def _address_option(purpose: str) -> object:
    return typer.Option(metavar="HOST:PORT", help=purpose, show_default=False)


def serve(
    listen: Annotated[
        str | None, _address_option("Where Kafka clients connect. Default: 127.0.0.1:9092.")
    ] = None,
    advertise: Annotated[
        str | None, _address_option("The address given to clients, if it is not --listen.")
    ] = None,
    metrics: Annotated[
        str | None, _address_option("Serves /metrics, /healthz, /readyz. Default: 127.0.0.1:9404.")
    ] = None,
    data_dir: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Holds the log. Default: ./wiresift-data.")
    ] = None,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", envvar="WIRESIFT_CONFIG", help="TOML settings.")
    ] = None,
    upstream: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT[,...]", help="Serve in front of Kafka or an origin."),
    ] = None,
    publish: Annotated[
        bool, typer.Option("--publish", help="Feed the switch from --upstream, with other origins.")
    ] = False,
    topology: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Join a fabric: as its origin, unless --upstream."),
    ] = None,
    name: Annotated[
        str | None, typer.Option(metavar="HOST", help="This gateway's name in the topology.")
    ] = None,
    log_level: Annotated[
        str | None, typer.Option(metavar="LEVEL", help="debug, info, warning (default) or error.")
    ] = None,
    log_format: Annotated[
        str | None, typer.Option(metavar="FORMAT", help="logfmt (default) or json.")
    ] = None,
) -> None:
    """Serve the Kafka protocol, with views, until SIGTERM."""
    import uvloop

    from wiresift.broker.gateway import run
    from wiresift.broker.listener import ListenError
    from wiresift.broker.log import StorageError
    from wiresift.broker.security.settings import SecurityError
    from wiresift.broker.settings import SettingsError
    from wiresift.broker.settings_sources import load_settings
    from wiresift.cli.logs import start_logging
    from wiresift.offload.topology import TopologyError

    flags = {
        "listen": listen,
        "advertise": advertise,
        "metrics": metrics,
        "data_dir": data_dir,
        "upstream": upstream,
        "publish": publish or None,
        "topology": topology,
        "name": name,
        "log_level": log_level,
        "log_format": log_format,
    }
    try:
        settings = load_settings(config, flags)
        start_logging(settings.log_level, settings.log_format)
        uvloop.run(run(settings, _role(settings), _announce))
    except (SettingsError, ListenError, StorageError, SecurityError, TopologyError) as error:
        fail(error)


def _role(settings: "Settings") -> "Role":
    if settings.publish:
        from wiresift.broker.origin.published import open_publisher

        return open_publisher
    if settings.upstream:
        from wiresift.broker.edge.role import open_edge

        return open_edge
    if settings.topology:
        from wiresift.broker.origin.role import open_origin

        return open_origin
    from wiresift.broker.broker import open_broker

    return open_broker


def _announce(kafka: Address, metrics: Address) -> None:
    typer.echo(f"Ready: Kafka on {kafka}, metrics on http://{metrics}/metrics")

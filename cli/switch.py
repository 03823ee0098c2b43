"""`wiresift switch`."""

from pathlib import Path
from typing import Annotated

import typer

from wiresift.cli.failure import fail


def switch(
    topology: Annotated[Path, typer.Option(metavar="FILE", help="The fabric's topology file.")],
    name: Annotated[str, typer.Option(metavar="SWITCH", help="This switch's name in it.")],
    metrics: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Serve its metrics here.")
    ] = None,
) -> None:
    """Run a software switch, in user space or in the kernel, until SIGTERM."""
    import asyncio
    import signal
    from contextlib import AsyncExitStack

    import uvloop
    from prometheus_client import CollectorRegistry, ProcessCollector

    from wiresift.broker.listener import ListenError
    from wiresift.broker.monitoring import monitoring
    from wiresift.cli.logs import start_logging
    from wiresift.offload.switch.metrics import SwitchMetrics
    from wiresift.offload.switch.plane import PlaneError
    from wiresift.offload.switch.server import running_switch
    from wiresift.offload.topology import TopologyError, load_topology
    from wiresift.protocol.address import Address

    try:
        monitored = Address.parse(metrics) if metrics else None
    except ValueError as error:
        fail(f"--metrics: {error}")

    async def run() -> None:
        stop = asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        fabric = load_topology(topology)
        async with running_switch(fabric, name) as service, AsyncExitStack() as stack:

            def why_not_ready() -> str | None:
                return None if service.chassis.pushed else "no pipeline has been pushed"

            if monitored:
                ProcessCollector(registry=(registry := CollectorRegistry()))
                registry.register(SwitchMetrics(service))
                await stack.enter_async_context(monitoring(monitored, registry, why_not_ready))
            own = fabric.switch(name)
            ports = f"frames on {', '.join(own.interfaces.values())}"
            ports = ports if own.interfaces else f"datagrams on {own.data}"
            typer.echo(f"Ready: P4Runtime on {own.p4runtime}, {ports}")
            await stop.wait()

    start_logging("warning", "logfmt")
    try:
        uvloop.run(run())
    except (TopologyError, PlaneError, ListenError) as error:
        fail(error)

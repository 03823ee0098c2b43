"""Runs one switch: P4Runtime on the event loop, and packets on a thread or in the kernel."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from typing import Any, cast

import grpc
from finsy.proto import p4r_grpc

from wiresift.offload.switch.chassis import Chassis
from wiresift.offload.switch.ebpf.plane import kernel_plane
from wiresift.offload.switch.plane import Plane
from wiresift.offload.switch.service import P4RuntimeService
from wiresift.offload.switch.user_plane import user_plane
from wiresift.offload.topology import Switch, Topology, TopologyError, read_pem

_MAX_REQUEST_BYTES = 16 << 20


@asynccontextmanager
async def running_switch(topology: Topology, name: str) -> AsyncIterator[P4RuntimeService]:
    """Raises `TopologyError` or `PlaneError`."""
    switch = topology.switch(name)
    ports = [*(switch.interfaces or topology.peers(name))]
    ports += [] if switch.cpu_port is None else [switch.cpu_port]
    server = grpc.aio.server(
        options=[("grpc.so_reuseport", 0), ("grpc.max_receive_message_length", _MAX_REQUEST_BYTES)]
    )
    async with AsyncExitStack() as stack:
        plane: Plane[Any]
        if switch.data_plane == "ebpf":
            plane = stack.enter_context(kernel_plane(switch))
        else:
            plane = stack.enter_context(user_plane(topology, name))
        stack.callback((chassis := Chassis(plane, switch, ports)).close)
        service = P4RuntimeService(switch, chassis)
        p4r_grpc.add_P4RuntimeServicer_to_server(cast(p4r_grpc.P4RuntimeServicer, service), server)
        _listen(server, switch)
        await server.start()
        running = asyncio.create_task(service.run())
        try:
            yield service
        finally:
            await server.stop(None)
            running.cancel()
            with suppress(asyncio.CancelledError):
                await running


def _listen(server: grpc.aio.Server, switch: Switch) -> None:
    try:
        if (tls := switch.tls) is None:
            server.add_insecure_port(switch.p4runtime)
            return
        if tls.switch_certificate is None or tls.switch_key is None:
            raise TopologyError(
                "with tls, a built-in switch needs switch_certificate and switch_key"
            )
        identity = [(read_pem(tls.switch_key), read_pem(tls.switch_certificate))]
        credentials = grpc.ssl_server_credentials(
            identity, read_pem(tls.ca), require_client_auth=tls.controller_certificate is not None
        )
        server.add_secure_port(switch.p4runtime, credentials)
    except RuntimeError:
        raise TopologyError(
            f"cannot serve P4Runtime on {switch.p4runtime}: the port is in use, the address is not"
            " of this machine, or a TLS file is not valid"
        ) from None

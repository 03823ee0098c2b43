"""The HTTP routes for operators: /metrics, /healthz and /readyz."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from http import HTTPStatus
from typing import NamedTuple

import h11
from prometheus_client import (
    CONTENT_TYPE_PLAIN_0_0_4,
    CollectorRegistry,
    Histogram,
    disable_created_metrics,
    generate_latest,
)

from wiresift.broker.listener import ListenError
from wiresift.protocol.address import Address

PROBE_SECONDS = 0.25
MAX_CLIENTS = 256
TIMEOUT_SECONDS = 30.0


class _Answer(NamedTuple):
    status: int
    body: bytes
    kind: str = "text/plain; charset=utf-8"


@asynccontextmanager
async def monitoring(
    address: Address, registry: CollectorRegistry, why_not_ready: Callable[[], str | None]
) -> AsyncIterator[Address]:
    """Serves the routes, and yields the address as bound."""

    disable_created_metrics()  # type: ignore[no-untyped-call]

    def answer(path: bytes) -> _Answer:
        if path == b"/metrics":
            return _Answer(200, generate_latest(registry), CONTENT_TYPE_PLAIN_0_0_4)
        if path == b"/readyz" and (reason := why_not_ready()):
            return _Answer(503, f"{reason}\n".encode())
        if path in (b"/healthz", b"/readyz"):
            return _Answer(200, b"ok\n")
        return _Answer(404, b"The routes are /metrics, /healthz and /readyz.\n")

    clients: set[asyncio.StreamWriter] = set()

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        clients.add(writer)
        with suppress(OSError, h11.ProtocolError):
            if len(clients) <= MAX_CLIENTS:
                async with asyncio.timeout(TIMEOUT_SECONDS):
                    await _exchange(reader, writer, answer)
        clients.remove(writer)
        writer.transport.abort()

    try:
        server = await asyncio.start_server(serve, address.host, address.port)
    except OSError as error:
        raise ListenError(address, error, "--metrics") from None
    probe = asyncio.create_task(_measure_loop_delay(registry))
    try:
        yield Address(address.host, server.sockets[0].getsockname()[1])
    finally:
        probe.cancel()
        server.close()
        for writer in clients:
            writer.transport.abort()
        await asyncio.sleep(0)


async def _exchange(
    reader: asyncio.StreamReader, writer: asyncio.StreamWriter, answer: Callable[[bytes], _Answer]
) -> None:
    """One request for each connection. A whole HTTP framework would slow the start."""
    http = h11.Connection(h11.SERVER)
    while (request := http.next_event()) is h11.NEED_DATA:
        http.receive_data(await reader.read(4096))
    if not isinstance(request, h11.Request):
        return
    status, body, kind = _Answer(405, b"Use GET.\n")
    if request.method in (b"GET", b"HEAD"):
        status, body, kind = answer(request.target.partition(b"?")[0])
    headers = [("Content-Type", kind), ("Content-Length", str(len(body))), ("Connection", "close")]
    head = h11.Response(status_code=status, reason=HTTPStatus(status).phrase, headers=headers)
    writer.write(http.send(head) + (b"" if request.method == b"HEAD" else body))
    writer.close()
    await writer.wait_closed()


async def _measure_loop_delay(registry: CollectorRegistry) -> None:
    delay = Histogram(
        "wiresift_event_loop_delay_seconds",
        "How late a timer fires. Every connection waits this long too.",
        buckets=(0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5),
        registry=registry,
    )
    while True:
        due = time.monotonic() + PROBE_SECONDS
        await asyncio.sleep(PROBE_SECONDS)
        delay.observe(max(time.monotonic() - due, 0))

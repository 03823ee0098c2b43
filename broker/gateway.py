"""What every role of `wiresift serve` shares: settings, listeners, metrics and the run loop."""

import asyncio
import ctypes
import gc
import resource
import signal
import sys
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, suppress
from ssl import SSLContext

from prometheus_client import CollectorRegistry, Gauge, ProcessCollector

from wiresift.broker.background import background
from wiresift.broker.listener import Connections
from wiresift.broker.monitoring import monitoring
from wiresift.broker.replies import Service
from wiresift.broker.request_metrics import RequestMetrics
from wiresift.broker.session import Session
from wiresift.broker.settings import Settings
from wiresift.filters.formats.registry import Writers
from wiresift.protocol.address import EVERY_INTERFACE, Address

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


class Gateway:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.connections = Connections(settings.limits, self.registry)
        self.requests = RequestMetrics(self.registry)
        self.schemas = Writers(settings.registry.open())
        Gauge(
            "wiresift_schema_registry_failing",
            "1 while records wait for a schema that cannot be fetched.",
            registry=self.registry,
        ).set_function(lambda: self.schemas.problem is not None)
        self.address = settings.listen
        """Once listening, a port of 0 is replaced by the real one."""
        self.readiness: list[Callable[[], str | None]] = []
        """Each check returns why the gateway is not ready, or `None`."""

    async def listen(
        self, serve: Callable[[Session], Service], tls: SSLContext | None = None
    ) -> None:
        self.address = await self.connections.listen(self.settings.listen, serve, tls)

    def advertised(self, session: Session) -> Address:
        """Where to send this client. It cannot connect to "every interface"."""
        if self.settings.advertise is not None:
            return self.settings.advertise
        if self.address.host in EVERY_INTERFACE:
            return Address(session.local_host, self.address.port)
        return self.address

    def why_not_ready(self) -> str | None:
        return next(filter(None, (check() for check in self.readiness)), None)


Role = Callable[[Gateway], AbstractAsyncContextManager[object]]
"""Starts listening on entry. On exit it closes `gateway.connections`, and then its own parts."""


async def run(settings: Settings, role: Role, on_ready: Callable[[Address, Address], None]) -> None:
    """Serves until SIGTERM or SIGINT. `on_ready` gets the Kafka and the metrics address."""
    _tune_process()
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    gateway = Gateway(settings)
    phase: str | None = "starting"
    gateway.readiness.append(lambda: phase)
    async with (
        monitoring(settings.metrics, gateway.registry, gateway.why_not_ready) as metrics,
        background(gateway.schemas.run()),
        role(gateway),
    ):
        # What start-up built lives for good; walking it would lengthen every full collection.
        gc.freeze()
        phase = None
        on_ready(gateway.address, metrics)
        await stop.wait()
        phase = "stopping"


def _tune_process() -> None:
    # While a thread compiles filters, the event loop waits this long after each system call.
    sys.setswitchinterval(0.0005)
    # Requests make few cycles, and each collection delays every connection.
    gc.set_threshold(20_000, 20, 20)
    # Left alone, glibc hands each large buffer back, and its pages fault in again for the next.
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, 16 << 20)
        mallopt(_M_TRIM_THRESHOLD, 32 << 20)
    # The usual soft limit of 1,024 descriptors is far below limits.max_connections.
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))

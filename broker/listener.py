"""Accepts connections, and holds all of them together to the limits."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator
from functools import partial
from ssl import SSLContext

from prometheus_client import CollectorRegistry, Counter, Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from wiresift.broker.connection import READ_AHEAD_BYTES, Connection
from wiresift.broker.limits import Limits
from wiresift.broker.replies import Service
from wiresift.broker.security.handshake import Handshake
from wiresift.broker.session import Session
from wiresift.protocol.address import Address

log = logging.getLogger(__name__)

SWEEP_SECONDS = 1.0
DRAIN_SECONDS = 5.0
BACKLOG = 1024


class ListenError(Exception):
    """An address cannot be listened on."""

    def __init__(self, address: Address, cause: OSError, flag: str | None = None) -> None:
        reason = (cause.strerror or str(cause)).rpartition(": ")[2].lower()
        hint = f"; choose another address with {flag}" if flag else ""
        super().__init__(f"cannot listen on {address}: {reason}{hint}")


class Connections(Collector):
    """Every client connection of the process, over any number of listeners."""

    def __init__(self, limits: Limits, registry: CollectorRegistry) -> None:
        self.limits = limits
        self.now = time.monotonic()
        """The time of the last sweep: precise enough for timeouts, and free to read."""
        self.received_bytes = 0
        self.sent_bytes = 0
        self.held_bytes = 0
        self.handshakes: dict[Handshake, asyncio.Task[None]] = {}
        self._all: set[Connection] = set()
        # In the order in which they began to hold bytes, which settles ties of `active_at`.
        self._holders: dict[Connection, None] = {}
        self._servers: list[asyncio.Server] = []
        self._sweeper: asyncio.TimerHandle | None = None
        self._refusal_logged_at = 0.0
        self._closed = Counter(
            "wiresift_connections_dropped",
            "Connections that the gateway closed or refused.",
            ["reason"],
            registry=registry,
        )
        registry.register(self)

    async def listen(
        self, address: Address, serve: Callable[[Session], Service], tls: SSLContext | None = None
    ) -> Address:
        """Gives each new connection to a service from `serve`. Returns the address as bound."""
        connect = partial(Connection, self, serve)
        try:
            server = await asyncio.get_running_loop().create_server(
                partial(Handshake, self, tls, connect) if tls else connect,
                address.host,
                address.port,
                backlog=BACKLOG,
            )
        except OSError as error:
            # Any after the first stands for a broker, and its caller knows the setting.
            raise ListenError(address, error, None if self._servers else "--listen") from None
        self._servers.append(server)
        if self._sweeper is None:
            self._sweep()
        return Address(address.host, server.sockets[0].getsockname()[1])

    async def close(self) -> None:
        """Stops listening, and gives the replies under way a few seconds to leave."""
        for server in self._servers:
            server.close()
        if self._sweeper is not None:
            self._sweeper.cancel()
        for handshake in self.handshakes.values():
            handshake.cancel()
        for connection in list(self._all):
            connection.drain()
        deadline = time.monotonic() + DRAIN_SECONDS
        while self._all and time.monotonic() < deadline:  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        for connection in list(self._all):
            connection.abort()

    @property
    def spare_bytes(self) -> int:
        return self.limits.max_buffered_bytes - self.held_bytes

    def admit(self, connection: Connection) -> bool:
        if room := self.has_room():
            self._all.add(connection)
        return room

    def has_room(self) -> bool:
        """Whether one more connection is allowed. A refusal is counted and logged."""
        limit = self.limits.max_connections
        if len(self._all) + len(self.handshakes) < limit:
            return True
        self.count_closed("max_connections")
        if self._refusal_logged_at != self.now:
            self._refusal_logged_at = self.now
            log.warning("Refusing connections: limits.max_connections is %d", limit)
        return False

    def remove(self, connection: Connection) -> None:
        self.hold(connection, 0)
        self._all.discard(connection)

    def hold(self, connection: Connection, held_bytes: int) -> None:
        """Notes what a connection buffers. Past the limit, those stuck longest are dropped."""
        self.held_bytes += held_bytes - connection.held_bytes
        connection.held_bytes = held_bytes
        if not held_bytes:
            self._holders.pop(connection, None)
            return
        self._holders[connection] = None
        while self.spare_bytes < 0:
            stuck = min(self._holders, key=_claim_to_stay)
            log.warning(
                "Dropping %s, which holds %d bytes: limits.max_buffered_bytes is used up",
                stuck.session,
                stuck.held_bytes,
            )
            self._drop(stuck, "max_buffered_bytes")

    def count_closed(self, reason: str) -> None:
        self._closed.labels(reason).inc()

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily("wiresift_connections", "Open client connections.", len(self._all))
        yield GaugeMetricFamily(
            "wiresift_buffered_bytes", "Unanswered requests and unsent replies.", self.held_bytes
        )
        traffic = CounterMetricFamily(
            "wiresift_network_bytes", "Kafka traffic with clients.", labels=["direction"]
        )
        traffic.add_metric(["in"], self.received_bytes)
        traffic.add_metric(["out"], self.sent_bytes)
        yield traffic

    def _drop(self, connection: Connection, reason: str) -> None:
        self.count_closed(reason)
        connection.abort()
        self.held_bytes -= connection.held_bytes
        connection.held_bytes = 0
        self._holders.pop(connection, None)

    def _sweep(self) -> None:
        self.now = now = time.monotonic()
        idle_before = now - self.limits.idle_timeout_seconds - SWEEP_SECONDS
        opened_before = now - self.limits.login_timeout_seconds - SWEEP_SECONDS
        stuck_before = now - self.limits.stuck_timeout_seconds - SWEEP_SECONDS
        for connection in list(self._all):
            connection.note_progress()
            if connection.active_at < idle_before and not connection.waiting:
                self._drop(connection, "idle")
            elif connection.opened_at < opened_before and not connection.session.authenticated:
                self._drop(connection, "login_timeout")
            elif connection.active_at < stuck_before and self._crowds_others(connection):
                log.warning(
                    "Dropping %s, which holds %d bytes: limits.stuck_timeout_seconds has passed",
                    connection.session,
                    connection.held_bytes,
                )
                self._drop(connection, "stuck")
        self._sweeper = asyncio.get_running_loop().call_later(SWEEP_SECONDS, self._sweep)

    def _crowds_others(self, connection: Connection) -> bool:
        """Fetch replies shrink as the spare bytes do, so what one client holds costs the rest."""
        large = connection.held_bytes >= READ_AHEAD_BYTES
        return large and not connection.waiting and self.held_bytes > self.spare_bytes


def _claim_to_stay(connection: Connection) -> tuple[bool, bool, float]:
    """Dropping one that holds little frees nothing, and one that waits for us is not at fault."""
    return connection.held_bytes < READ_AHEAD_BYTES, connection.waiting, connection.active_at

"""A listener for each upstream broker, so that a client's choice of broker passes through."""

import asyncio
import logging
from collections.abc import Callable, Mapping
from functools import partial
from ssl import SSLContext

from wiresift.broker.gateway import Gateway
from wiresift.broker.listener import ListenError
from wiresift.broker.replies import Service
from wiresift.broker.session import Session
from wiresift.broker.upstream.cluster import Cluster
from wiresift.protocol.address import Address

log = logging.getLogger(__name__)

_CHECK_SECONDS = 0.25
_LAST_PORT = 65535


class Listeners:
    """A lone broker needs none: the gateway's own address stands for it."""

    _serve: Callable[[int | None, Session], Service]

    def __init__(self, gateway: Gateway, cluster: Cluster, tls: SSLContext | None) -> None:
        self._gateway = gateway
        self._cluster = cluster
        self._tls = tls
        self._ports: dict[int, int] = {}
        self._problems: dict[int, str] = {}
        self._opening = asyncio.Lock()

    @property
    def problem(self) -> str | None:
        return next(iter(self._problems.values()), None)

    async def start(self, serve: Callable[[int | None, Session], Service]) -> None:
        """`serve` is told which broker was dialled, or `None` for any."""
        self._serve = serve
        await self._gateway.listen(partial(serve, None), self._tls)

    async def run(self) -> None:
        """After a restart, clients come straight back to the brokers' ports."""
        while True:
            await self._open_missing()
            await asyncio.sleep(_CHECK_SECONDS)

    async def stand_ins(
        self, brokers: Mapping[int, tuple[str, int]], session: Session
    ) -> dict[int, Address]:
        """Where this client finds each of them. One whose port cannot be opened is left out."""
        self._cluster.note_brokers(brokers)
        own = self._gateway.advertised(session)
        if len(self._cluster.brokers) == 1:
            return dict.fromkeys(brokers, own)
        await self._open_missing()
        # What maps the first port to the advertised one is taken to shift the others alike.
        shift = own.port - self._gateway.address.port
        return {n: Address(own.host, self._ports[n] + shift) for n in brokers if n in self._ports}

    async def _open_missing(self) -> None:
        if len(self._cluster.brokers) in (1, len(self._ports)):
            return
        async with self._opening:
            for node in sorted(self._cluster.brokers.keys() - self._ports.keys()):
                try:
                    self._ports[node] = await self._open(node)
                    self._problems.pop(node, None)
                except (ListenError, OverflowError) as error:
                    problem = f"broker {node} has no port: {error}; set cluster.broker_port_base"
                    if self._problems.get(node) != problem:
                        log.error("Not ready: %s", problem)
                    self._problems[node] = problem

    async def _open(self, node: int) -> int:
        gateway, base = self._gateway, self._gateway.settings.cluster.broker_port_base
        if base is None:
            base = gateway.settings.listen.port and gateway.settings.listen.port + 1
        if (port := base and base + node) > _LAST_PORT:
            raise OverflowError(f"{port} is beyond the last")
        address = Address(gateway.address.host, port)
        return (
            await gateway.connections.listen(address, partial(self._serve, node), self._tls)
        ).port

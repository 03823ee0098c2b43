"""Matches the views that a gateway serves itself, on its mirrors of their sources."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from uuid import UUID

from wiresift.broker.gateway import Gateway
from wiresift.broker.upstream.mirror import Mirror
from wiresift.broker.upstream.source import MirrorSource
from wiresift.broker.upstream.stretch import Stretch
from wiresift.broker.views.filter_set import FilterSet, View
from wiresift.broker.views.scanner import Scanner, Scanning
from wiresift.broker.views.source import ViewSource


class Matching:
    def __init__(self, gateway: Gateway) -> None:
        self.registry = gateway.schemas.registry
        self._scanning = Scanning(gateway.settings, gateway.schemas)
        self.parsing = ThreadPoolExecutor(1, "wiresift-parse")
        self._compiling = ThreadPoolExecutor(1, "wiresift-compile")
        self._families: dict[UUID, FilterSet] = {}
        gateway.registry.register(self._scanning)

    def add(self, topic: UUID, view: View) -> None:
        if topic not in self._families:
            self._families[topic] = FilterSet((), self._compiling)
        self._families[topic].add(view)

    def remove(self, topic: UUID, view: View) -> None:
        self._families[topic].remove(view)
        if not self._families[topic]:
            del self._families[topic]

    def source(self, mirror: Mirror, view: View, *, patient: bool = True) -> MirrorSource:
        filters = self._families[mirror.topic]

        def read_with(stretch: Stretch) -> ViewSource:
            if stretch.scanner is None or stretch.scanner.filters is not filters:
                stretch.let_go()
                stretch.scanner = Scanner(stretch, mirror.index, filters, self._scanning)
            return ViewSource(view, stretch.scanner)

        return MirrorSource(mirror, read_with, sparse=True, patient=patient)

    async def close(self) -> None:
        for pool in (self.parsing, self._compiling, self._scanning.live, self._scanning.catch_up):
            await asyncio.to_thread(pool.shutdown, cancel_futures=True)

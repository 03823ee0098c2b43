"""The views that are being read. A topic's filters are compiled when one of them first is."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial

from wiresift.broker.fetch.source import PartitionSource
from wiresift.broker.gateway import Gateway
from wiresift.broker.log import PartitionLog
from wiresift.broker.topics.catalog import Catalog
from wiresift.broker.topics.model import Topic, View
from wiresift.broker.views.bindings import Binding, Bindings
from wiresift.broker.views.filter_set import FilterSet
from wiresift.broker.views.scanner import Scanner, Scanning
from wiresift.broker.views.source import ViewSource
from wiresift.broker.views.windowed import WindowedSource


@dataclass(slots=True)
class _Family:
    """One topic's views."""

    filters: FilterSet
    scanners: dict[int, Scanner] = field(default_factory=dict)


@dataclass(slots=True)
class _Open:
    view: View | Binding
    topic: Topic
    matches: list[ViewSource] = field(default_factory=list)
    sources: dict[int, PartitionSource] = field(default_factory=dict)


class ViewService:
    def __init__(self, catalog: Catalog, gateway: Gateway) -> None:
        self.bindings = Bindings()
        self._catalog = catalog
        self._scanning = Scanning(gateway.settings, gateway.schemas)
        # Two, so that somebody's costly new filter does not keep other views from being read.
        self.parsing = ThreadPoolExecutor(1, "wiresift-parse")
        self._compiling = ThreadPoolExecutor(1, "wiresift-compile")
        self._families: dict[Topic, _Family] = {}
        self._open: dict[str | Binding, _Open] = {}
        gateway.registry.register(self._scanning)
        catalog.watch(self._changed)

    def source(self, view: View | Binding, topic: Topic, partition: int) -> PartitionSource:
        if topic not in self._families:
            views = self._catalog.views_of(topic)
            bindings = self.bindings.get(topic.name, [])
            self._families[topic] = _Family(FilterSet([*views, *bindings], self._compiling))
            self._open |= {each.name: _Open(each, topic) for each in views}
            self._open |= {each: _Open(each, topic) for each in bindings}
        opened = self._open[view.name if isinstance(view, View) else view]
        if partition not in opened.sources:
            family, log = self._families[topic], topic.logs[partition]
            if partition not in family.scanners:
                family.scanners[partition] = Scanner(log, partition, family.filters, self._scanning)
            opened.matches.append(matches := ViewSource(view, family.scanners[partition]))
            opened.sources[partition] = (
                WindowedSource(matches, view.definition, partition, partial(_offset_for_time, log))
                if view.definition.stateful
                else matches
            )
        return opened.sources[partition]

    async def close(self) -> None:
        for family in self._families.values():
            for scanner in family.scanners.values():
                scanner.close()
        for pool in (self.parsing, self._compiling, self._scanning.live, self._scanning.catch_up):
            await asyncio.to_thread(pool.shutdown, cancel_futures=True)

    def _changed(self, name: str) -> None:
        entry = self._catalog.find(name)
        if name in self._open and self._open[name].view is not entry:
            self._forget(self._open.pop(name))
        for binding in self.bindings.get(name, ()):
            if binding in self._open and self._open[binding].topic is not entry:
                self._forget(self._open.pop(binding))
        if isinstance(entry, View) and name not in self._open and entry.source in self._families:
            self._open[name] = _Open(entry, entry.source)
            self._families[entry.source].filters.add(entry)

    def _forget(self, opened: _Open) -> None:
        family = self._families[opened.topic]
        family.filters.remove(opened.view)
        for source in opened.matches:
            source.close()
        if not family.filters:
            for scanner in self._families.pop(opened.topic).scanners.values():
                scanner.close()


async def _offset_for_time(log: PartitionLog, timestamp: int) -> int:
    found = await log.offset_for_time(timestamp) if timestamp > 0 else (log.start_offset, -1)
    return found[0] if found else log.end_offset

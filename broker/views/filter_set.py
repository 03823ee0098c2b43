"""The filters of one topic's views, compiled together off the event loop."""

import asyncio
import logging
from collections import Counter
from collections.abc import Iterable
from concurrent.futures import Executor
from functools import cached_property
from typing import Protocol

from wiresift.broker.topics.model import ViewDefinition
from wiresift.filters.errors import FilterError
from wiresift.filters.filter import Filter
from wiresift.filters.formats.shapes import SchemaError
from wiresift.filters.matcher import Matcher, Tables
from wiresift.protocol.errors import ErrorCode, KafkaError

log = logging.getLogger(__name__)


class View(Protocol):
    """Of the catalog, or of an upstream cluster. Each object counts as a view of its own."""

    @property
    def name(self) -> str: ...

    @property
    def definition(self) -> ViewDefinition: ...


class Member:
    """A filter in the tables. Views with equivalent filters share one, and so their batches."""

    def __init__(self, parsed: Filter, generation: int) -> None:
        self.filter = parsed
        self.key = parsed.key
        self.generation = generation
        """The first that had it."""

    @cached_property
    def tables_alone(self) -> Tables:
        return Matcher([self.filter]).snapshot()


class FilterSet:
    def __init__(self, views: Iterable[View], compiler: Executor) -> None:
        self._compiler = compiler
        self._matcher = Matcher()
        self.tables = self._matcher.snapshot()
        self.generation = 0
        """Rises when the tables gain a filter."""
        self.members: dict[View, Member] = {}
        self._by_key: dict[str, Member] = {}
        self._users: Counter[str] = Counter()
        self._views = set(views)
        self._added = set(self._views)
        self._removed: list[Filter] = []
        self._task: asyncio.Task[None] | None = None

    def __len__(self) -> int:
        return len(self._views)

    def add(self, view: View) -> None:
        """It is compiled when it is first read, with all that were added by then."""
        self._views.add(view)
        self._added.add(view)

    def remove(self, view: View) -> None:
        self._views.discard(view)
        self._added.discard(view)
        if (member := self.members.pop(view, None)) is not None:
            self._release(member)
            self._start()

    async def compiled(self, view: View) -> Member:
        while view not in self.members and (view in self._added or self._task):
            await asyncio.shield(self._start())
        if view not in self._views:
            raise KafkaError(ErrorCode.UNKNOWN_TOPIC_OR_PARTITION, "The view was deleted")
        if view not in self.members:
            raise KafkaError(ErrorCode.INVALID_CONFIG, "The view's stored filter is not valid")
        return self.members[view]

    def _start(self) -> "asyncio.Task[None]":
        if self._task is None:
            self._task = asyncio.create_task(self._update())
        return self._task

    async def _update(self) -> None:
        added, self._added = self._added, set()
        removed, self._removed = self._removed, []
        try:
            parsed, self.tables = await asyncio.get_running_loop().run_in_executor(
                self._compiler, self._compile, added, removed
            )
        finally:
            self._task = None
        if any(each.key not in self._by_key for each in parsed.values()):
            self.generation += 1
        for view, each in parsed.items():
            member = self._by_key.setdefault(each.key, Member(each, self.generation))
            self._users[each.key] += 1
            if view in self._views:
                self.members[view] = member
            else:
                self._release(member)
        if self._removed and self._views:
            self._start()

    def _compile(
        self, added: set[View], removed: list[Filter]
    ) -> tuple[dict[View, Filter], Tables]:
        parsed = {}
        for view in added:
            try:
                parsed[view] = view.definition.compile()
            except (FilterError, SchemaError) as error:
                log.error("The view %r cannot be read. Make it again: %s", view.name, error)
            else:
                self._matcher.add(parsed[view])
        for each in removed:
            self._matcher.remove(each)
        return parsed, self._matcher.snapshot()

    def _release(self, member: Member) -> None:
        self._removed.append(member.filter)
        self._users[member.key] -= 1
        if not self._users[member.key]:
            del self._users[member.key], self._by_key[member.key]

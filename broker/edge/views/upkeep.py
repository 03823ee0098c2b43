"""Keeps backings in step with their sources, and finishes what a dead gateway began.

Every gateway does this. Kafka lets only one of them make or delete a topic, which settles races.
"""

import asyncio
import logging
from collections.abc import Mapping
from contextlib import suppress
from uuid import uuid4

from wiresift.broker.edge.views.backing import TIMEOUT_MS, backing_request, is_backing
from wiresift.broker.edge.views.store import Record, Store, Stored
from wiresift.broker.topics.model import ViewDefinition
from wiresift.broker.upstream.cluster import Cluster
from wiresift.broker.upstream.topics import Found, TopicState, check, existing
from wiresift.broker.views.declared import conflict
from wiresift.protocol.errors import ErrorCode, KafkaError
from wiresift.protocol.messages import (
    CreatePartitionsRequest,
    CreatePartitionsResponse,
    CreateTopicsResponse,
    DeleteTopicsRequest,
    DeleteTopicsResponse,
)

log = logging.getLogger(__name__)

ROUND_SECONDS = 2.0
INTENT_SECONDS = 30.0
"""An intent that is older was left by a gateway that failed."""
# With very many views, rounds take this share of the time at most.
_BUSY_SHARE = 0.02
_MAX_ROUND_SECONDS = 60.0


class Upkeep:
    def __init__(self, cluster: Cluster, store: Store) -> None:
        self._cluster = cluster
        self._store = store
        self._loop = asyncio.get_running_loop()
        self._problems: dict[str, str] = {}

    async def run(self) -> None:
        while True:
            took = 0.0
            with suppress(KafkaError):
                took = await self._round()
            await asyncio.sleep(min(max(ROUND_SECONDS, took / _BUSY_SHARE), _MAX_ROUND_SECONDS))

    async def grow(self, name: str, partitions: int) -> None:
        kind = CreatePartitionsRequest.CreatePartitionsTopic
        topics = [kind(name=name, count=partitions, assignments=None)]
        await self._check_seal(name)
        request = CreatePartitionsRequest(topics=topics, timeout_ms=TIMEOUT_MS)
        (result,) = (await self._cluster.call(request, 3, CreatePartitionsResponse)).results
        if result.error_code != ErrorCode.INVALID_PARTITIONS:
            check(result.error_code, "cannot add partitions", result.error_message)

    async def declare(self, declared: Mapping[str, ViewDefinition]) -> None:
        """Makes each of the views once its source exists. A conflict is logged and left."""
        waiting, told = dict(declared), set[str]()
        while waiting:
            for name, definition in list(waiting.items()):
                try:
                    if await self._declare(name, definition):
                        del waiting[name]
                except KafkaError as error:
                    if name not in told:
                        log.warning("The declared view %r is not made yet: %s", name, error)
                    told.add(name)
            await asyncio.sleep(ROUND_SECONDS if waiting else 0)

    async def _declare(self, name: str, definition: ViewDefinition) -> bool:
        found = await self._cluster.describe([name, definition.effective_source])
        if isinstance(backing := found[name], TopicState):
            await self._store.see([backing.id])
            if isinstance(view := self._store.find(name, backing.id), ErrorCode):
                return False
            present = view.definition if view else None
            if problem := await asyncio.to_thread(conflict, name, definition, present):
                log.error("%s", problem)
            return True
        source = existing(found, definition.effective_source)
        await self._store.see([source.id])
        if self._store.find(source.name, source.id) is not None:
            raise KafkaError(ErrorCode.INVALID_CONFIG, "its source is a view: declare that too")
        if not any(
            each and not each.record.topic_id for each in self._store.names.get(name, {}).values()
        ):
            await self._store.put(
                intent := Record(name=name, definition=definition, source_id=source.id)
            )
            try:
                await self._back(intent, source)
            except KafkaError as error:
                if error.code != ErrorCode.REQUEST_TIMED_OUT:
                    await self._store.delete(intent)
                raise
            return True
        return False

    async def _round(self) -> float:
        """Returns how long it took to look at all views."""
        if not (views := list(self._store)):
            return 0.0
        began = self._loop.time()
        names = {name for view in views for name in (view.name, view.definition.effective_source)}
        found = await self._cluster.describe(names)
        took, problems = self._loop.time() - began, {}
        for view in views:
            try:
                await self._tend(view, found)
            except KafkaError as error:
                problems[view.name] = error.message
                if self._problems.get(view.name) != error.message:
                    log.warning("The view %r is out of step: %s", view.name, error)
        self._problems = problems
        return took

    async def _tend(self, view: Stored, found: Found) -> None:
        record = view.record
        backing, source = found[view.name], found[view.definition.effective_source]
        if record.topic_id is None:
            if self._loop.time() > view.seen_at + INTENT_SECONDS:
                await self._settle(record, backing, source)
        elif not isinstance(backing, TopicState) or backing.id != record.topic_id:
            if await self._cluster.is_gone(record.topic_id):
                await self._store.delete(record)
        elif not isinstance(source, TopicState):
            return
        elif source.id != record.source_id:
            if await self._cluster.is_gone(record.source_id):
                await self._remake(record, source)
        elif len(source.partitions) > len(backing.partitions):
            await self.grow(view.name, len(source.partitions))

    async def _settle(
        self, intent: Record, backing: TopicState | ErrorCode, source: TopicState | ErrorCode
    ) -> None:
        await self._store.table.catch_up()
        current = self._store.names.get(intent.name, {}).get(intent.key)
        if current is None or current.record != intent:
            return
        if isinstance(backing, TopicState):
            if backing.id not in self._store.by_id and await is_backing(self._cluster, intent.name):
                await self._store.put(_final(intent, backing.id))
                return
        elif backing != ErrorCode.UNKNOWN_TOPIC_OR_PARTITION:
            check(backing, "cannot describe it")
        elif intent.replaces:
            if isinstance(source, TopicState):
                await self._back(intent, source)
            return
        await self._store.delete(intent)

    async def _remake(self, old: Record, source: TopicState) -> None:
        """Offsets mean something else in a new source, so the id and the commits must go."""
        assert old.topic_id is not None
        await self._check_seal(old.name)
        intent = Record(
            name=old.name,
            definition=old.definition.model_copy(update={"seed": uuid4()}),
            source_id=source.id,
            replaces=old.topic_id,
        )
        await self._store.put(intent)
        doomed = DeleteTopicsRequest.DeleteTopicState(name=None, topic_id=old.topic_id)
        request = DeleteTopicsRequest(topics=[doomed], timeout_ms=TIMEOUT_MS)
        (result,) = (await self._cluster.call(request, 6, DeleteTopicsResponse)).responses
        if result.error_code and result.error_code != ErrorCode.REQUEST_TIMED_OUT:
            await self._store.delete(intent)
        if result.error_code != ErrorCode.UNKNOWN_TOPIC_ID:
            check(result.error_code, "cannot make it again", result.error_message)
            await self._back(intent, source)
            await self._store.delete(old)

    async def _back(self, intent: Record, source: TopicState) -> None:
        request = backing_request(intent.name, source)
        (result,) = (await self._cluster.call(request, 7, CreateTopicsResponse)).topics
        check(result.error_code, "cannot make it", result.error_message)
        await self._store.put(_final(intent, result.topic_id))

    async def _check_seal(self, name: str) -> None:
        if not await is_backing(self._cluster, name):
            message = "its topic's configs cannot be read, or are not those of a view"
            raise KafkaError(ErrorCode.INVALID_CONFIG, message)


def _final(intent: Record, topic_id: object) -> Record:
    return intent.model_copy(update={"topic_id": topic_id, "replaces": None})

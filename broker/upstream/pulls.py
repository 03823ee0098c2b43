"""Single fetches from a leader. What one turn of the event loop wants goes as one request."""

import asyncio
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from wiresift.broker.upstream.fetching import LONG_POLL_MS, Leaders
from wiresift.protocol.errors import ErrorCode, KafkaError
from wiresift.protocol.fetch import Fetched, Wanted
from wiresift.protocol.fields import TopicKey

OnResult: TypeAlias = Callable[[Fetched | KafkaError], None]
_Wants: TypeAlias = dict[tuple[TopicKey, int], tuple[Wanted, OnResult]]


class How(NamedTuple):
    node: int
    committed_only: bool
    wait: bool


class Pulls:
    def __init__(self, leaders: Leaders) -> None:
        self._leaders = leaders
        self._forming: dict[How, _Wants] = {}
        self._tasks: set[asyncio.Task[None]] = set()

    def want(self, wanted: Wanted, how: How, done: OnResult) -> None:
        if (wants := self._forming.get(how)) is None or wanted[:2] in wants:
            wants = self._forming[how] = {}
            self._tasks.add(task := asyncio.create_task(self._pull(how, wants)))
            task.add_done_callback(self._tasks.discard)
        wants[wanted[:2]] = wanted, done

    def close(self) -> None:
        for task in self._tasks:
            task.cancel()

    async def _pull(self, how: How, wants: _Wants) -> None:
        if self._forming.get(how) is wants:
            del self._forming[how]
        wanted, wait_ms = [each for each, _ in wants.values()], LONG_POLL_MS if how.wait else 0
        failure = KafkaError(ErrorCode.NOT_LEADER_OR_FOLLOWER, "The upstream broker left it out")
        try:
            for result in await self._leaders.fetch(how.node, wanted, how.committed_only, wait_ms):
                if want := wants.pop(result[:2], None):
                    want[1](result)
        except KafkaError as error:
            failure = error
        for _, done in wants.values():
            done(failure)

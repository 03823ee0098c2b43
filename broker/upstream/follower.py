"""Keeps the tails of one broker's partitions current, with one long poll for all of them."""

import asyncio
from functools import partial
from typing import Protocol

from wiresift.broker.upstream.fetching import Leaders
from wiresift.broker.upstream.pulls import How, Pulls
from wiresift.protocol.errors import KafkaError
from wiresift.protocol.fetch import Fetched, Wanted


class Followed(Protocol):
    @property
    def next_wanted(self) -> Wanted: ...

    def arrived(self, wanted: Wanted, result: Fetched | KafkaError) -> None:
        """The same records may arrive twice."""


class Follower:
    def __init__(self, node: int, leaders: Leaders, pulls: Pulls) -> None:
        self._node = node
        self._leaders = leaders
        self._pulls = pulls
        self._members: dict[Followed, None] = {}
        self._joining: dict[Followed, object] = {}
        self._task: asyncio.Task[None] | None = None
        self._polling = False

    def add(self, member: Followed) -> None:
        self._members[member] = None
        if self._task is None:
            self._task = asyncio.create_task(self._run())
        elif self._polling:
            self._poll_aside(member)

    def remove(self, member: Followed) -> None:
        self._members.pop(member, None)
        self._joining.pop(member, None)

    def close(self) -> None:
        if self._task is not None:
            self._task.cancel()

    def _poll_aside(self, member: Followed) -> None:
        """A poll under way cannot take in a partition, so a newcomer has its own until the next."""
        self._joining[member] = token = object()
        wanted = member.next_wanted
        done = partial(self._polled_aside, member, wanted, token)
        self._pulls.want(wanted, How(self._node, committed_only=False, wait=True), done)

    def _polled_aside(
        self, member: Followed, wanted: Wanted, token: object, result: Fetched | KafkaError
    ) -> None:
        member.arrived(wanted, result)
        if self._joining.get(member) is token:
            self._poll_aside(member)

    async def _run(self) -> None:
        session = self._leaders.follow(self._node)
        try:
            while self._members:
                self._joining.clear()
                self._polling = True
                asked = {(w := each.next_wanted)[:2]: (each, w) for each in self._members}
                try:
                    results = await session.fetch([wanted for _, wanted in asked.values()])
                except KafkaError as error:
                    session.close()
                    for member, wanted in asked.values():
                        member.arrived(wanted, error)
                    continue
                for result in results:
                    if found := asked.get(result[:2]):
                        found[0].arrived(found[1], result)
        finally:
            self._task, self._polling = None, False
            session.close()

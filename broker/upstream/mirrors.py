"""A gateway's mirrors: one for each partition that is being read, under its present leader."""

import asyncio
import logging
from collections.abc import Callable
from typing import Protocol
from uuid import UUID

from wiresift.broker.upstream.fetching import Leaders
from wiresift.broker.upstream.follower import Follower
from wiresift.broker.upstream.keeping import Keeping
from wiresift.broker.upstream.mirror import Mirror, Shared
from wiresift.broker.upstream.pulls import Pulls
from wiresift.broker.upstream.topics import NO_LEADER, Leader
from wiresift.protocol.errors import ErrorCode, KafkaError

log = logging.getLogger(__name__)

_WARN_SECONDS = 60.0


class Leadership(Protocol):
    watchers: list[Callable[[], None]]

    def leader(self, topic_id: UUID, index: int) -> Leader | None: ...

    def hurry(self) -> None: ...


class Mirrors:
    def __init__(self, cluster: Leadership, leaders: Leaders, max_bytes: int) -> None:
        tails, blocks = Keeping(max_bytes // 2), Keeping(max_bytes // 2)
        self.shared = Shared(Pulls(leaders), tails, blocks, self._failed)
        self._cluster = cluster
        self._leaders = leaders
        self._mirrors: dict[tuple[UUID, int], Mirror] = {}
        self._followers: dict[int, Follower] = {}
        self._warn_at = 0.0
        cluster.watchers.append(self._leaders_changed)

    @property
    def followed(self) -> int:
        return sum(mirror.following for mirror in self._mirrors.values())

    def get(self, topic_id: UUID, index: int) -> Mirror:
        """Of a topic that the cluster tracks. Raises `KafkaError` while it has no leader."""
        if (mirror := self._mirrors.get((topic_id, index))) is None:
            leader = self._cluster.leader(topic_id, index)
            if leader is None or leader.node == NO_LEADER:
                self._cluster.hurry()
                raise KafkaError(ErrorCode.NOT_LEADER_OR_FOLLOWER)
            if leader.node not in self._followers:
                follower = Follower(leader.node, self._leaders, self.shared.pulls)
                self._followers[leader.node] = follower
            mirror = Mirror(topic_id, index, leader, self._followers[leader.node], self.shared)
            self._mirrors[topic_id, index] = mirror
        return mirror

    def discard(self, topic_id: UUID, index: int) -> None:
        if mirror := self._mirrors.pop((topic_id, index), None):
            mirror.close()

    async def run(self) -> None:
        try:
            while True:
                await asyncio.sleep(1)
                self.shared.tails.expire()
                self.shared.blocks.expire()
        finally:
            self.shared.pulls.close()
            for follower in self._followers.values():
                follower.close()

    def _leaders_changed(self) -> None:
        for key, mirror in list(self._mirrors.items()):
            if self._cluster.leader(*key) != mirror.leader:
                self.discard(*key)

    def _failed(self, mirror: Mirror, error: KafkaError) -> None:
        del self._mirrors[mirror.topic, mirror.index]
        self._cluster.hurry()
        now = asyncio.get_running_loop().time()
        if error.code == ErrorCode.TOPIC_AUTHORIZATION_FAILED and now >= self._warn_at:
            self._warn_at = now + _WARN_SECONDS
            log.warning("The gateway's own principal may not read the topic %s", mirror.topic)

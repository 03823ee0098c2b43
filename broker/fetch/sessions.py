"""Incremental fetch sessions (KIP-227): requests and replies name only what has changed.

A session belongs to its connection, so nobody else can use or evict it. A client that reconnects
is told that its session is gone, and begins another.
"""

import random

from wiresift.protocol.errors import ErrorCode, KafkaError
from wiresift.protocol.fetch import Fetched, FetchQuery, Wanted
from wiresift.protocol.fields import TopicKey

NO_SESSION = 0
_OPEN, _CLOSE = 0, -1
_MAX_EPOCH = 2**31 - 1


class SessionSpace:
    """The partitions that all sessions together may remember."""

    def __init__(self, spare_partitions: int) -> None:
        self.spare_partitions = spare_partitions


class FetchSession:
    def __init__(self, space: SessionSpace) -> None:
        self.reply_id = NO_SESSION
        """The session that the request in hand belongs to."""
        self._id = NO_SESSION
        self._space = space
        self._epoch = 0
        self._by_id = False
        self._counted = 0
        self._wanted: dict[tuple[TopicKey, int], Wanted] = {}
        self._told: dict[tuple[TopicKey, int], tuple[int, ...]] = {}

    def begin(self, query: FetchQuery, by_id: bool) -> list[Wanted]:
        """Every partition that the request stands for, once each."""
        if query.session_epoch == _CLOSE and self._id == NO_SESSION and len(query.wanted) == 1:
            self.reply_id = NO_SESSION
            return query.wanted
        named = {(each.topic, each.partition): each for each in query.wanted}
        if query.session_epoch in (_OPEN, _CLOSE):
            if query.session_epoch == _OPEN or query.session_id == self._id:
                self.close()
            if query.session_epoch == _OPEN and 0 < len(named) <= self._space.spare_partitions:
                self._id, self._epoch = random.randint(1, _MAX_EPOCH), 1
                self._wanted, self._by_id = named, by_id
                self._count()
            self.reply_id = self._id if query.session_epoch == _OPEN else NO_SESSION
            return list(named.values())
        if query.session_id != self._id or self._id == NO_SESSION:
            raise KafkaError(ErrorCode.FETCH_SESSION_ID_NOT_FOUND)
        if query.session_epoch != self._epoch:
            raise KafkaError(ErrorCode.INVALID_FETCH_SESSION_EPOCH)
        if by_id != self._by_id:
            raise KafkaError(ErrorCode.FETCH_SESSION_TOPIC_ID_ERROR)
        self._epoch = self._epoch % _MAX_EPOCH + 1
        self._wanted |= named
        for key in query.forgotten:
            self._wanted.pop(key, None)
            self._told.pop(key, None)
        self._count()
        if self._space.spare_partitions < 0:
            self.close()
            raise KafkaError(ErrorCode.FETCH_SESSION_ID_NOT_FOUND)
        wanted = list(self._wanted.values())
        if not wanted:
            self.close()
        self.reply_id = self._id
        return wanted

    def end(self, results: list[Fetched]) -> list[Fetched]:
        """The results that the reply must carry."""
        if self.reply_id == NO_SESSION:
            return results
        news = []
        for result in results:
            key = result.topic, result.partition
            offsets = result.high_watermark, result.stable_offset, result.start_offset
            if result.batches or result.error or self._told.get(key) != offsets:
                self._told[key] = offsets
                news.append(result)
            if result.batches:
                # To the back, so that a busy partition cannot use up every reply.
                self._wanted[key] = self._wanted.pop(key)
        return news

    def close(self) -> None:
        self._id, self._wanted, self._told = NO_SESSION, {}, {}
        self._count()

    def _count(self) -> None:
        self._space.spare_partitions -= len(self._wanted) - self._counted
        self._counted = len(self._wanted)

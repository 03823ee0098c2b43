"""A partition as an edge serves it: from the switch where that is proven whole, else upstream."""

import asyncio
import math
from collections import Counter
from collections.abc import Awaitable, Callable

from wiresift.broker.fetch.source import ANY_SIZE, Chunk, Wake
from wiresift.broker.upstream.source import MirrorSource
from wiresift.native.fetch import tally
from wiresift.offload.fabric.live import Partition, Subscription
from wiresift.protocol.batches import part_from
from wiresift.protocol.errors import ErrorCode, KafkaError
from wiresift.protocol.fields import Buffer

GRACE_SECONDS = 0.25
"""How long a consumer that is ahead of the switch waits for it, before it goes upstream."""
_LEAN_SECONDS = 1.0
_STEADY_LOSS_SECONDS = 0.5


class EdgeSource:
    """Lasts as long as its mirror, and so for one leader epoch."""

    def __init__(
        self, host: MirrorSource, subscription: Subscription | None, received: Counter[str]
    ) -> None:
        """`received` counts the records that came by the "host" path, and by "repair"."""
        self.sparse = host.sparse
        self.leader_epoch = host.leader_epoch
        self._host = host
        self._mirror = host.mirror
        self._index = host.mirror.index
        self._subscription = subscription
        self._received = received
        self._loop = asyncio.get_running_loop()
        self._watchers: dict[object, Wake] = {}
        self._closed = False
        self._delivered_to = self._counted_to = -1
        self._ahead = (-1, 0.0)
        """An offset that the switch has yet to reach, and until when to wait for that."""
        self._joined_at: int | None = None
        """The first offset that was served from the switch."""
        self._repaired = (-1, -math.inf)
        """The offset and the time of the latest repair."""
        self._unwatch_host: Callable[[], None] | None = None
        self._unwatch_mirror = self._mirror.watch(self._wake)
        if subscription:
            subscription.watchers[self._index][self] = self._wake

    @property
    def closed(self) -> bool:
        return self._closed or self._mirror.closed

    @property
    def watched(self) -> bool:
        return bool(self._watchers)

    @property
    def _live(self) -> Partition | None:
        subscription = self._subscription
        return subscription.live(self._index, self.leader_epoch) if subscription else None

    @property
    def start_offset(self) -> int:
        return max(self._mirror.start_offset, live.start_offset if (live := self._live) else 0)

    @property
    def stable_offset(self) -> int:
        switch = live.position if (live := self._live) else -1
        return max(self._mirror.stable_offset, self._delivered_to, switch)

    @property
    def end_offset(self) -> int:
        switch = max(live.position, live.high_watermark) if (live := self._live) else -1
        return max(self._mirror.end_offset, self._delivered_to, switch)

    def watch(self, callback: Wake) -> Callable[[], None]:
        self._watchers[token := object()] = callback

        def unwatch() -> None:
            self._watchers.pop(token, None)

        return unwatch

    def close(self) -> None:
        self._closed = True
        self._unwatch_mirror()
        if self._subscription:
            self._subscription.watchers[self._index].pop(self, None)
        self._stand_alone()

    def prepare(self, offset: int, committed_only: bool) -> None:
        """Begins what a read would wait for, so that a fetch's partitions share one request."""
        if not (self._from_switch(offset, 0) or self._switch_is_next(offset, committed_only)):
            self._host.prepare(offset, committed_only)

    def read(self, offset: int, max_bytes: int, committed_only: bool) -> Chunk | Awaitable[Chunk]:
        if self.closed:
            raise KafkaError(ErrorCode.NOT_LEADER_OR_FOLLOWER)
        if chunk := self._from_switch(offset, max_bytes):
            self._expect(offset, chunk.end_offset, committed_only)
            return chunk
        if self._switch_is_next(offset, committed_only):
            return Chunk((), offset)
        self._note_repair(offset)
        found = self._host.read(offset, max_bytes, committed_only)
        if isinstance(found, Chunk):
            return self._from_host(found, offset, committed_only)
        return self._awaited(found, offset, committed_only)

    def _from_switch(self, offset: int, max_bytes: int) -> Chunk | None:
        if self._subscription is None or offset < self.start_offset:
            return None
        found = self._subscription.read(self._index, offset, max_bytes, self.leader_epoch)
        if found is None:
            return None
        pieces, end = found
        if self._joined_at is None:
            self._joined_at = offset
        # The switch is heard from less often than it delivers, when it has just rejoined.
        self._delivered_to = max(self._delivered_to, end)
        batches: list[Buffer] = [piece.batches for piece in pieces]
        if pieces and (pieces[0].start < offset or len(batches[0]) > max_bytes):
            batches[0], cut = part_from(pieces[0].batches, offset, max_bytes)
            if cut is not None:
                return Chunk(batches[:1], cut)
        return Chunk([part for part in batches if part], end)

    def _switch_is_next(self, offset: int, committed_only: bool) -> bool:
        """Whether the offset exists, and the switch is about to say what is there."""
        live = self._live
        if not live or (live.held and not committed_only):
            return False
        if offset == live.position:
            return True
        if not live.position < offset <= self.end_offset:
            return False
        if live.position >= self._ahead[0]:
            self._ahead = (offset, self._loop.time() + GRACE_SECONDS)
            self._loop.call_later(GRACE_SECONDS + 0.005, self._wake)
        return self._loop.time() < self._ahead[1]

    def _note_repair(self, offset: int) -> None:
        """Under steady loss the tail is followed, which costs upstream what no switch would."""
        if offset != self._delivered_to or not self._live:
            return
        now, (earlier, at) = self._loop.time(), self._repaired
        if self._mirror.following or (offset != earlier and now < at + _STEADY_LOSS_SECONDS):
            self._mirror.follow(offset)
        self._repaired = offset, now

    async def _awaited(self, work: Awaitable[Chunk], offset: int, committed_only: bool) -> Chunk:
        chunk = await work
        if self.closed:
            raise KafkaError(ErrorCode.NOT_LEADER_OR_FOLLOWER)
        return self._from_host(chunk, offset, committed_only)

    def _from_host(self, chunk: Chunk, offset: int, committed_only: bool) -> Chunk:
        if chunk.end_offset > self._counted_to:
            certified = self._subscription and self._subscription.certified
            missed = certified and self._joined_at is not None and offset >= self._joined_at
            count, _ = tally(chunk.batches, max(self._counted_to, offset))
            self._received["repair" if missed else "host"] += count
            self._counted_to = chunk.end_offset
        self._expect(offset, chunk.end_offset, committed_only)
        return chunk

    def _expect(self, offset: int, end: int, committed_only: bool) -> None:
        """A reader that can go no further will wait, so the switch or the tail must wake it."""
        if offset < end < (self.stable_offset if committed_only else self.end_offset):
            return
        if self._switch_is_next(end, committed_only):
            return
        if self._from_switch(end, 0):  # It came while the host was being read.
            self._loop.call_soon(self._wake)
            return
        self._mirror.follow(min(end, self.end_offset))
        if self._unwatch_host is None:
            self._lean()

    def _lean(self) -> None:
        # Watching anew narrows the watch, once the view's filter has been compiled.
        earlier, self._unwatch_host = self._unwatch_host, self._host.watch(self._wake)
        if earlier is not None:
            earlier()
        self._loop.call_later(_LEAN_SECONDS, self._review)

    def _review(self) -> None:
        if self._watchers and not self._live and not self.closed:
            self._lean()
        else:
            self._stand_alone()

    def _stand_alone(self) -> None:
        """Lets the tail lapse. Readers that still need it read again, and so take it up again."""
        if self._unwatch_host is not None:
            self._unwatch_host()
            self._unwatch_host = None
        self._wake()

    def _wake(self, size_bytes: int = ANY_SIZE) -> None:
        for watcher in tuple(self._watchers.values()):
            watcher(size_bytes)

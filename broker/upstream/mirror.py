"""One upstream partition under one leader, read once for all of a gateway's consumers.

Only records below the high watermark are fetched, and one leader never takes those back. So a
mirror is right for as long as its leader epoch lasts. Any doubt about that closes it.
"""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from uuid import UUID

from wiresift.broker.upstream.fetching import BLOCK_BYTES, TAIL_BYTES
from wiresift.broker.upstream.follower import Follower
from wiresift.broker.upstream.keeping import Keeping
from wiresift.broker.upstream.piece import Piece, Step
from wiresift.broker.upstream.pulls import How, Pulls
from wiresift.broker.upstream.stretch import Block, Stretch, Tail
from wiresift.broker.upstream.topics import Leader
from wiresift.protocol.errors import ErrorCode, KafkaError
from wiresift.protocol.fetch import Fetched, Wanted

LINGER_SECONDS = 0.5
"""A tail that nobody reads or waits for is followed for this long."""
MAX_BLOCKS = 256
_RETRY_SECONDS = 0.05
# These concern one offset. Others may be read all the same.
_LOCAL_ERRORS = (
    ErrorCode.OFFSET_OUT_OF_RANGE,
    ErrorCode.OFFSET_NOT_AVAILABLE,
    ErrorCode.CORRUPT_MESSAGE,
    ErrorCode.UNSUPPORTED_FOR_MESSAGE_FORMAT,
)


@dataclass(slots=True)
class Shared:
    """Tails and blocks each have room of their own, so that laggards cannot push out the live."""

    pulls: Pulls
    tails: Keeping
    blocks: Keeping
    on_failure: Callable[["Mirror", KafkaError], None]
    tail_bytes: int = 0
    block_bytes: int = 0


class Mirror:
    def __init__(
        self, topic: UUID, index: int, leader: Leader, follower: Follower, shared: Shared
    ) -> None:
        self.topic, self.index, self.leader = topic, index, leader
        self.start_offset, self.stable_offset, self.end_offset = 0, -1, -1
        """The upstream's, as last heard. They are current only while `following`."""
        self.tail = Tail()
        self.following = False
        self.used = False
        """Set by those who read the tail."""
        self._follower = follower
        self._shared = shared
        self._blocks: dict[Block, None] = {}
        self._block_span = 0
        self._flights: dict[tuple[int, bool], asyncio.Future[Block | KafkaError | None]] = {}
        self._watchers: dict[object, Callable[[], None]] = {}
        self._loop = asyncio.get_running_loop()
        self._linger: asyncio.TimerHandle | None = None

    @property
    def closed(self) -> bool:
        return self.tail.closed

    def find(self, offset: int, committed_only: bool) -> Stretch | None:
        tail = self.tail
        if tail.holds(offset) and (
            self.following or offset < tail.stable_offset or not committed_only
        ):
            self.used = True
            return tail
        if offset >= self.start_offset:
            for block in reversed(self._blocks):
                if block.holds(offset) and (offset < block.stable_offset or not committed_only):
                    return block
        return None

    def pull(
        self, offset: int, committed_only: bool
    ) -> "asyncio.Future[Block | KafkaError | None]":
        """Fetches a block now. `None` means that there is nothing at this offset yet."""
        # What a committed read brings serves readers of both kinds.
        committed_only = committed_only or offset < self.stable_offset
        if (flight := self._flights.get(key := (offset, committed_only))) is None:
            flight = self._flights[key] = self._loop.create_future()
            how = How(self.leader.node, committed_only, wait=False)
            self._shared.pulls.want(
                self._wanted(offset, BLOCK_BYTES), how, partial(self._pulled, key)
            )
        return flight

    def coming(self, offset: int) -> "asyncio.Future[Block | KafkaError | None] | None":
        """A pull from a little further back that is under way, and may well hold this offset."""
        for (start, _), flight in self._flights.items():
            if start < offset < start + self._block_span:
                return flight
        return None

    def follow(self, offset: int) -> None:
        """Has the tail kept current. The partition is known to reach this offset."""
        self.used = True
        self.end_offset = max(self.end_offset, offset)
        if not self.following and not self.closed:
            self.following = True
            if self.end_offset != self.tail.end_offset:
                self.tail.restart(self.end_offset)
            self._follower.add(self)
            self._linger = self._loop.call_later(LINGER_SECONDS, self._lapse)

    def watch(self, callback: Callable[[], None]) -> Callable[[], None]:
        """Calls back on changes that are not new records. For those, watch the tail."""
        self._watchers[token := object()] = callback

        def unwatch() -> None:
            self._watchers.pop(token, None)

        return unwatch

    def close(self) -> None:
        self._stop_following()
        self.tail.close()
        for block in list(self._blocks):
            self._drop(block)
        self._wake()

    @property
    def next_wanted(self) -> Wanted:
        return self._wanted(self.tail.end_offset, TAIL_BYTES)

    def arrived(self, wanted: Wanted, result: Fetched | KafkaError) -> None:
        tail, steps = self.tail, list[Step]()
        if not self.following or wanted.offset != tail.end_offset:
            return
        try:
            result, piece = _opened(result, wanted.offset, steps)
        except KafkaError as error:
            self._fail(error)
            return
        self._shared.tail_bytes += sum(map(len, result.batches))
        held_at = tail.stable_offset if tail.stable_offset < tail.end_offset else None
        undecided = result.stable_offset if result.stable_offset < result.high_watermark else None
        tail.extend(piece if piece.end > piece.start else None, steps, undecided)
        self._note_bounds(result, tail.stable_offset if undecided is None else -1, piece.end)
        if piece.end > piece.start:
            self._shared.tails.keep(piece.size_bytes, partial(tail.drop_before, piece.end))
        if held_at not in (None, tail.stable_offset):
            self._wake()

    def _wanted(self, offset: int, max_bytes: int) -> Wanted:
        return Wanted(self.topic.bytes, self.index, self.leader.epoch, offset, max_bytes)

    def _pulled(self, key: tuple[int, bool], result: Fetched | KafkaError) -> None:
        flight, (offset, committed_only), steps = self._flights.pop(key), key, list[Step]()
        try:
            result, piece = _opened(result, offset, steps)
        except KafkaError as error:
            if error.code not in _LOCAL_ERRORS:
                self._fail(error)
            flight.set_result(error)
            return
        self._shared.block_bytes += sum(map(len, result.batches))
        empty = piece.end == offset
        self._note_bounds(result, piece.end if committed_only and not empty else -1, piece.end)
        if self.closed or empty:
            if offset < (self.stable_offset if committed_only else self.end_offset):
                # Other partitions have filled the reply, or a quota has emptied it.
                self._loop.call_later(_RETRY_SECONDS, self._wake)
            flight.set_result(None)
            return
        block = Block(piece, steps, (result.aborted or ()) if committed_only else None)
        self._blocks[block] = None
        self._block_span = max(self._block_span, piece.end - offset)
        if len(self._blocks) > MAX_BLOCKS:
            self._drop(next(iter(self._blocks)))
        self._shared.blocks.keep(piece.size_bytes, partial(self._drop, block))
        flight.set_result(block)

    def _note_bounds(self, result: Fetched, stable: int, end: int) -> None:
        """Kafka notes its bounds before it reads, so the records may reach further."""
        stable = max(self.stable_offset, result.stable_offset, stable)
        if self.stable_offset < min(stable, self.end_offset):
            self._loop.call_soon(self._wake)
        self.stable_offset = stable
        self.end_offset = max(self.end_offset, result.high_watermark, end)
        if result.start_offset > self.start_offset:
            self.start_offset = result.start_offset
            self.tail.drop_before(result.start_offset)
            self._loop.call_soon(self._wake)

    def _drop(self, block: Block) -> None:
        self._blocks.pop(block, None)
        block.let_go()

    def _lapse(self) -> None:
        if self.used or self.tail.watched:
            self.used = False
            self._linger = self._loop.call_later(LINGER_SECONDS, self._lapse)
        else:
            self._stop_following()

    def _stop_following(self) -> None:
        self.following = False
        self._follower.remove(self)
        if self._linger is not None:
            self._linger.cancel()

    def _fail(self, error: KafkaError) -> None:
        if not self.closed:
            self.close()
            self._shared.on_failure(self, error)

    def _wake(self) -> None:
        for callback in tuple(self._watchers.values()):
            callback()


def _opened(result: Fetched | KafkaError, offset: int, steps: list[Step]) -> tuple[Fetched, Piece]:
    if isinstance(result, KafkaError):
        raise result
    if result.error:
        raise KafkaError(ErrorCode(result.error))
    return result, Piece(offset, b"".join(result.batches), steps)

"""What a service gives back for a request: a reply now, or one that comes later."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Protocol

from wiresift.protocol.fields import Buffer

Reply = bytes | list[Buffer] | None
"""A whole frame, the parts of one, or nothing (a produce with acks=0)."""


class Later:
    """A reply that is not ready. It keeps its place among the connection's replies.

    As in Kafka, the connection's next request waits for it, unless `overlap` says that its effects
    are already in order. A `vital` one writes records, so it is finished even if its client leaves.
    """

    __slots__ = (
        "done",
        "error",
        "on_cancel",
        "on_done",
        "on_finish",
        "overlap",
        "reply",
        "request_bytes",
        "vital",
    )

    def __init__(self, *, overlap: bool = False, vital: bool = False) -> None:
        self.overlap = overlap
        self.vital = vital or overlap
        self.done = False
        self.request_bytes = 0
        """What the connection counts as held until it is answered."""
        self.reply: Reply = None
        self.error: BaseException | None = None
        self.on_done: Callable[[], object] | None = None
        self.on_cancel: Callable[[], object] | None = None
        self.on_finish: Callable[[], object] | None = None
        """For the service's own use; `on_done` is the connection's."""

    @classmethod
    def of(cls, work: Awaitable[Reply], *, overlap: bool = False, vital: bool = False) -> "Later":
        """The reply that `work` returns. Closing the connection cancels it."""
        later = cls(overlap=overlap, vital=vital)
        later.follow(work)
        return later

    def follow(self, work: Awaitable[Reply]) -> None:
        future = asyncio.ensure_future(work)
        future.add_done_callback(self._settle)
        self.on_cancel = future.cancel

    def finish(self, reply: Reply) -> None:
        if self.done:
            return
        self.done, self.reply = True, reply
        on_done, self.on_done, self.on_cancel = self.on_done, None, None
        if self.on_finish is not None:
            self.on_finish()
        if on_done is not None:
            on_done()

    def fail(self, error: BaseException) -> None:
        """Closes the connection once the replies before this one are sent."""
        if not self.done:
            self.error = error
            self.finish(None)

    def cancel(self) -> None:
        on_cancel, self.on_done, self.on_cancel = self.on_cancel, None, None
        self.done = True
        if on_cancel is not None:
            on_cancel()

    def _settle(self, future: "asyncio.Future[Reply]") -> None:
        if future.cancelled():
            self.fail(ConnectionAbortedError("the request was cancelled"))
        elif (error := future.exception()) is not None:
            self.fail(error)
        else:
            self.finish(future.result())


class Service(Protocol):
    """Answers the requests of one connection."""

    def handle(self, frame: memoryview) -> Reply | Later:
        """`frame` includes its size. Raising `ProtocolError` closes the connection."""

    def close(self) -> None:
        """The connection has ended."""

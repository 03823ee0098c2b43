"""Holds what was fetched to an age and a size."""

import asyncio
from collections import deque
from collections.abc import Callable

KEEP_SECONDS = 10.0


class Keeping:
    def __init__(self, max_bytes: int) -> None:
        self.held_bytes = 0
        self._max_bytes = max_bytes
        self._kept: deque[tuple[float, int, Callable[[], object]]] = deque()
        self._loop = asyncio.get_running_loop()

    def keep(self, size: int, drop: Callable[[], object]) -> None:
        """Calls `drop` when this is old, or newer ones need its room."""
        self._kept.append((self._loop.time() + KEEP_SECONDS, size, drop))
        self.held_bytes += size
        self.expire()

    def expire(self) -> None:
        kept, now = self._kept, self._loop.time()
        while kept and (kept[0][0] <= now or (self.held_bytes > self._max_bytes and len(kept) > 1)):
            _, size, drop = kept.popleft()
            self.held_bytes -= size
            drop()

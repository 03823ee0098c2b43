"""What a switch sends on one client's stream."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Callable

from finsy.proto import p4r

from wiresift.offload.volume import DIGEST_ID, Volume

MAX_WAITING_PACKETS = 1024


class Stream:
    def __init__(self) -> None:
        self.wants_volumes = False
        self.packets: deque[bytes] = deque()
        self._volumes: dict[int, Volume] = {}
        self._arbitrated = False
        self._changed = asyncio.Event()
        self._loop = asyncio.get_running_loop()

    def tell_arbitration(self) -> None:
        self._arbitrated = True
        self._changed.set()

    def tell_volume(self, volume: Volume) -> None:
        if self.wants_volumes:
            self._volumes[volume.port] = volume
            self._changed.set()

    def tell_packet(self, frame: bytes) -> bool:
        """Safe in any thread. Returns false if too many are waiting."""
        if len(self.packets) >= MAX_WAITING_PACKETS:
            return False
        self.packets.append(frame)
        if len(self.packets) == 1:
            self._loop.call_soon_threadsafe(self._changed.set)
        return True

    async def messages(
        self, arbitration: Callable[[], p4r.MasterArbitrationUpdate]
    ) -> AsyncIterator[p4r.StreamMessageResponse]:
        lists = 0
        while True:
            self._changed.clear()
            if self._arbitrated:
                self._arbitrated = False
                yield p4r.StreamMessageResponse(arbitration=arbitration())
            elif self._volumes:
                data, self._volumes = [each.encode() for each in self._volumes.values()], {}
                digest = p4r.DigestList(
                    digest_id=DIGEST_ID, list_id=(lists := lists + 1), data=data
                )
                yield p4r.StreamMessageResponse(digest=digest)
            elif self.packets:
                yield p4r.StreamMessageResponse(packet=p4r.PacketIn(payload=self.packets.popleft()))
            else:
                await self._changed.wait()

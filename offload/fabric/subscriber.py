"""A host's end of the fabric: keeps its leases, and feeds what arrives into the live cache."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from uuid import UUID

from wiresift.filters.filter import Filter
from wiresift.native.fabric import Receiver
from wiresift.offload.control.messages import LEASE_S, MAX_SUBSCRIPTIONS, Request
from wiresift.offload.fabric.live import SILENCE_S, Live, Subscription
from wiresift.protocol.errors import KafkaError

RENEWAL_S = LEASE_S / 3
_RETRY_S = 1.0


class Subscriber:
    def __init__(
        self,
        host: str,
        receiver: Receiver,
        live: Live,
        send: Callable[[Sequence[Request]], Awaitable[None]],
    ) -> None:
        """`send` hands requests to the controller, or raises `KafkaError`."""
        self.receiver = receiver
        self.live = live
        self._host = host
        self._send = send
        self._loop = asyncio.get_running_loop()
        self._changed = asyncio.Event()
        self._holds = 0
        self._renew_at = self._heard_at = 0.0

    def subscribe(self, topic: UUID, filter_: Filter) -> Subscription | None:
        """`None` once this host has as many subscriptions as it may."""
        if self._holds >= MAX_SUBSCRIPTIONS:
            return None
        self._holds += 1
        self._changed.set()
        return self.live.subscribe(topic, filter_)

    def release(self, subscription: Subscription) -> None:
        self._holds -= 1
        self._changed.set()
        self.live.release(subscription)

    def renew(self) -> None:
        """Repeats every request now, which makes the controller repeat its certificates."""
        self._renew_at = 0.0
        self._changed.set()

    def collect(self) -> None:
        """Takes what the receiver has made of the datagrams given to it."""
        now = self._loop.time()
        for run in self.receiver.runs():
            self._heard_at = now
            self.live.accept(run, now)

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._keep_leases())
            while True:
                await asyncio.sleep(SILENCE_S / 4)
                self.live.expire(now := self._loop.time())
                if now - self._heard_at > SILENCE_S:
                    self.receiver.forget()

    async def _keep_leases(self) -> None:
        asked: dict[Subscription, None] = {}
        while True:
            self._changed.clear()
            held = dict.fromkeys(self.live.subscriptions())
            await self.live.compile()
            if renewing := self._loop.time() >= self._renew_at:
                self._renew_at = self._loop.time() + RENEWAL_S
            requests = [self._request(sub, wanted=False) for sub in asked if sub not in held]
            requests += (self._request(s, wanted=True) for s in held if renewing or s not in asked)
            asked = held
            try:
                if requests:
                    await self._send(requests)
            except KafkaError:
                self._renew_at = self._loop.time() + _RETRY_S
            with suppress(TimeoutError):
                async with asyncio.timeout_at(self._renew_at):
                    await self._changed.wait()

    def _request(self, subscription: Subscription, *, wanted: bool) -> Request:
        return Request.of(self._host, subscription.topic_id, subscription.filter, wanted=wanted)

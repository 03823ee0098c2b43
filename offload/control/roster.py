"""The subscriptions that edges hold leases on."""

from collections import Counter
from collections.abc import Container
from typing import TypeAlias
from uuid import UUID

from wiresift.offload.control.messages import LEASE_S, MAX_SUBSCRIPTIONS, Interest, Request

Spelling: TypeAlias = tuple[str, str, str]
"""A filter's text, and the name and the layout of its format."""


class Roster:
    def __init__(self, hosts: Container[str]) -> None:
        """Only these hosts can subscribe."""
        self._hosts = hosts
        self.changed = False
        self.leases: dict[Interest, dict[str, float]] = {}
        """When each host's lease ends."""
        self.texts: dict[Interest, Spelling] = {}
        self._held = Counter[str]()
        self._askers: set[tuple[str, UUID]] = set()

    def hear(self, request: Request, sent_at: float) -> None:
        host, interest = request.host, Interest(request.topic, request.key)
        known = host in self.leases.get(interest, ())
        if not request.wanted:
            if known:
                self._end(interest, host)
        elif known or (host in self._hosts and self._held[host] < MAX_SUBSCRIPTIONS):
            self.leases.setdefault(interest, {})[host] = sent_at + LEASE_S
            self.texts.setdefault(interest, (request.filter, request.format, request.layout))
            self._askers.add((host, request.topic))
            self._held[host] += not known
            self.changed |= not known

    def expire(self, now: float) -> None:
        for interest, leases in list(self.leases.items()):
            for host in [host for host, until in leases.items() if until <= now]:
                self._end(interest, host)

    def take_askers(self) -> set[tuple[str, UUID]]:
        """Who asked about which topic since the last call. They may have just restarted."""
        askers, self._askers = self._askers, set()
        return askers

    def _end(self, interest: Interest, host: str) -> None:
        del self.leases[interest][host]
        if not self.leases[interest]:
            del self.leases[interest], self.texts[interest]
        self._held[host] -= 1
        self.changed = True

"""Brings a switch to a plan, and certifies to edges what they may then rely on.

The switch stamps each datagram with its channel's generation. A change takes two new ones. The
first is written before anything else, and ends the cover of subscriptions that leave. The second
is written last, and begins the cover of those that join. Those that stay are covered throughout.
"""

import asyncio
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple
from uuid import UUID

from wiresift.offload import tables
from wiresift.offload.control.entries import Numbering, matching_entries
from wiresift.offload.control.messages import Certificate
from wiresift.offload.control.planner import Route
from wiresift.offload.control.ports import Link, Senders, SwitchError
from wiresift.offload.control.transition import transition
from wiresift.offload.tables import Contents, Update

Member = tuple[str, str]
"""A host and a filter key."""


class TableFullError(Exception):
    def __init__(self, table: str, entries: int) -> None:
        super().__init__(f"{table} is full at {entries} entries")
        self.table = table
        self.entries = entries


class _Topic(NamedTuple):
    channel: int
    route: Route
    generation: int
    since: dict[Member, int]
    confirmed: bool = False

    @property
    def covered(self) -> dict[Member, int]:
        return {m: n for m, n in self.since.items() if self.confirmed or n < self.generation}


class Installer:
    def __init__(
        self,
        wiring: Contents,
        epoch: int,
        senders: Senders,
        announce: Callable[[Certificate], None],
    ) -> None:
        self.mirror: Contents = {}
        self.written = Counter[str]()
        self.wiring = wiring
        self._senders = senders
        self._announce = announce
        self._numbering = Numbering(epoch)
        # No other controller's generations can fall among ours.
        self._generation = epoch << 32
        self._topics: dict[UUID, _Topic] = {}

    def begin(self, contents: Contents) -> None:
        """Starts from what the switch holds. It may have been anything meanwhile."""
        self.mirror = contents
        self._topics = {
            topic_id: topic._replace(
                since=dict.fromkeys(topic.since, topic.generation), confirmed=False
            )
            for topic_id, topic in self._topics.items()
        }

    def certify(self, host: str, topic_id: UUID) -> None:
        topic = self._topics.get(topic_id)
        since = (
            {key: n for (owner, key), n in topic.since.items() if owner == host} if topic else {}
        )
        generation = topic.generation if topic else self._generation
        self._announce(Certificate(host=host, topic=topic_id, generation=generation, since=since))

    async def install(
        self,
        link: Link,
        routes: Mapping[UUID, Route],
        members: Mapping[UUID, Collection[Member]],
        capacity: Mapping[str, int],
    ) -> None:
        """After `TableFullError` the subscriptions that stay are still covered."""
        await self._write(link, self._fence(routes, members))
        channels = {
            topic.channel: (topic.route, topic.generation) for topic in self._topics.values()
        }

        def work_out() -> tuple[list[list[Update]], list[list[Update]]]:
            wanted = self.wiring | matching_entries(self.mirror, channels, self._numbering)
            return transition(self.mirror, wanted, capacity)

        build, sweep = await asyncio.to_thread(work_out)
        for step in build:
            await self._write(link, step)
        self._topics = {key: topic._replace(confirmed=True) for key, topic in self._topics.items()}
        self._senders.assign({key: (t.channel, t.route.layout) for key, t in self._topics.items()})
        for step in sweep:
            if step[0].key.table == tables.CHANNELS:
                await self._senders.retire()
            await self._write(link, step)

    def _fence(
        self, routes: Mapping[UUID, Route], members: Mapping[UUID, Collection[Member]]
    ) -> list[Update]:
        """Announces the change, and returns the writes of its first generation."""
        fence, final = self._generation + 1, self._generation + 2
        self._generation = final
        present = {
            key: values for key, values in self.mirror.items() if key.table == tables.CHANNELS
        }
        taken = {key.match[0] for key in present}
        before, self._topics = self._topics, {}
        untouched = set()
        for topic_id, route in routes.items():
            old = before.get(topic_id)
            covered = old.covered if old else {}
            if (
                old
                and old.confirmed
                and (old.route, set(covered)) == (route, set(members[topic_id]))
            ):
                self._topics[topic_id] = old
                untouched.add(old.channel)
                continue
            same = old and old.route.layout == route.layout
            channel = old.channel if old and same else self._numbering.channels.fresh(taken)
            since = {member: covered.get(member, final) for member in members[topic_id]}
            self._topics[topic_id] = _Topic(channel, route, final, since)
        for topic_id in sorted(before.keys() | routes.keys()):
            versions = before.get(topic_id), self._topics.get(topic_id)
            if versions[0] is not versions[1]:
                for host in sorted({host for v in versions if v for host, _ in v.since}):
                    self.certify(host, topic_id)
        return [
            Update("modify", key, (root, fence, *flood))
            for key, (root, _, *flood) in present.items()
            if key.match[0] not in untouched
        ]

    async def _write(self, link: Link, updates: Sequence[Update]) -> None:
        refusals = await link.write(updates) if updates else []
        refused = {refusal.update for refusal in refusals}
        applied = [update for update in updates if update not in refused]
        tables.apply(self.mirror, applied)
        self.written.update(update.kind for update in applied)
        for update, full, message in refusals:
            table = update.key.table
            if not full or table in tables.WIRING:
                raise SwitchError(f"it refused to {update.kind} an entry of {table}: {message!r}")
        if refusals:
            raise TableFullError(table, sum(key.table == table for key in self.mirror))

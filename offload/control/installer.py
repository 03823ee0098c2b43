"""Brings the switches and the origins to a goal, and certifies to edges what they may rely on.

Each switch, and an origin that tags, widens a datagram's range of generations by its own. A change
takes two new ones. A switch whose route changes gets the first before anything else, which ends the
cover of subscriptions that leave. The second is written last, on every switch on the way to one
that joins, and begins its cover. A subscription that keeps its course is covered throughout.
"""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias
from uuid import UUID

from wiresift.offload import tables
from wiresift.offload.control.attendant import Attendant, Hold
from wiresift.offload.control.entries import LAST_ID, Ids, Numbering, matching_entries
from wiresift.offload.control.goal import Course, Delivery, Goal, Member
from wiresift.offload.control.messages import Certificate
from wiresift.offload.control.ports import Order, Senders
from wiresift.offload.control.routes import Route
from wiresift.offload.control.transition import Transition, dated, transition
from wiresift.offload.routing.trees import Tree
from wiresift.offload.tables import Contents, Key, Update
from wiresift.offload.tags.tagger import Codebook

_Channels: TypeAlias = dict[int, tuple[Route, int]]
_ON_A_BACKUP = Course(by_tags=True, paths=())


class _Topic(NamedTuple):
    channel: int
    delivery: Delivery
    generation: int
    since: dict[Member, int]
    stamps: dict[str, int]
    """The generation of each switch that has a route."""
    confirmed: bool = False

    @property
    def order(self) -> Order:
        layout, routes, _, tagging = self.delivery
        channel = self.channel if routes else tables.NO_CHANNEL
        return Order(channel, layout, tagging, self.generation if tagging else 0)


class Installer:
    def __init__(
        self,
        attendants: Mapping[str, Attendant],
        epoch: int,
        senders: Senders,
        announce: Callable[[Certificate], None],
    ) -> None:
        self.attendants = attendants
        self.senders = senders
        self._announce = announce
        # Datagrams of an earlier controller's time may still be on their way, with its channel ids.
        self._channels = Ids(LAST_ID, after=epoch)
        self._numberings = {name: Numbering() for name in attendants}
        # No other controller's generations can fall among ours.
        self._generation = epoch << 32
        self._topics: dict[UUID, _Topic] = {}
        self._holds: Mapping[str, Hold] = {}
        self._done: dict[str, tuple[Hold, Contents, _Channels]] = {}
        self._backups: Mapping[str, Tree] = {}

    def certify(self, host: str, topic_id: UUID) -> None:
        topic = self._topics.get(topic_id)
        since = (
            {key: n for (owner, key), n in topic.since.items() if owner == host} if topic else {}
        )
        generation = topic.generation if topic else self._generation
        self._announce(Certificate(host=host, topic=topic_id, generation=generation, since=since))

    async def divert(self, survives: Callable[[Tree], bool]) -> int:
        """Moves tagged topics from broken trees to their backups, with no write to any switch.

        The tables are not on those, so every subscription goes by tags. Returns how many topics.
        """
        backups, self._backups = self._backups, {}
        before, self._generation = dict(self._topics), self._generation + 1
        for topic_id, topic in before.items():
            layout, _, members, tagging = topic.delivery
            if tagging and (
                books := {
                    origin: Codebook(tree, backup=True)
                    for origin, tree in backups.items()
                    if survives(tree) and not survives(tagging.books[origin].tree)
                }
            ):
                wanted = {key: w._replace(in_tables=False) for key, w in tagging.wanted.items()}
                tagging = tagging._replace(wanted=wanted, books={**tagging.books, **books})
                delivery = Delivery(layout, {}, dict.fromkeys(members, _ON_A_BACKUP), tagging)
                since = dict.fromkeys(members, self._generation)
                self._topics[topic_id] = _Topic(
                    topic.channel, delivery, self._generation, since, {}
                )
        if moved := self._tell(before):
            await self._give_orders()
        return moved

    async def install(self, goal: Goal, holds: Mapping[str, Hold]) -> None:
        """After `SetbackError` the subscriptions that keep their course are still covered."""
        self._backups = {}
        fence, final = self._generation + 1, self._generation + 2
        before = self._begin(goal, holds, final)
        self._tell(before)
        wanted = {name: (hold, goal.wiring[name], self._on(name)) for name, hold in holds.items()}
        names = [name for name in holds if self._done.get(name) != wanted[name]]
        self._done = {name: wanted[name] for name in holds if name not in names}

        def work_out(name: str) -> Transition:
            hold, wiring, channels = wanted[name]
            entries = dated(wiring, hold.mirror, final)
            entries |= matching_entries(hold.mirror, channels, self._numberings[name])
            return transition(hold.mirror, entries, self.attendants[name].capacity)

        await self._write({name: [self._fence(name, before, fence)] for name in names})
        changes = await asyncio.to_thread(lambda: {name: work_out(name) for name in names})
        # A datagram that reaches a switch before its channel does would show as loss.
        for new in True, False:
            await self._write({n: c.build for n, c in changes.items() if c.adds_a_channel is new})
        self._topics = {key: topic._replace(confirmed=True) for key, topic in self._topics.items()}
        for hold in holds.values():
            hold.programmed = True
        await self._give_orders()
        self._backups = goal.backups
        if any(change.retires_a_channel for change in changes.values()):
            await self.senders.retire()
        await self._write({name: change.sweep for name, change in changes.items()})
        self._done = wanted

    def _begin(self, goal: Goal, holds: Mapping[str, Hold], final: int) -> dict[UUID, _Topic]:
        """Sets the topics as they will be, and returns them as they were."""
        renewed = {name for name, hold in holds.items() if hold is not self._holds.get(name)}
        taken = {k.match[0] for h in holds.values() for k in h.mirror if k.table == tables.CHANNELS}
        before, self._topics, self._holds, self._generation = self._topics, {}, holds, final
        for topic_id, delivery in goal.deliveries.items():
            old = before.get(topic_id)
            disturbed = renewed if delivery.tagging else renewed.intersection(delivery.routes)
            if old and old.confirmed and old.delivery == delivery and not disturbed:
                self._topics[topic_id] = old
                continue
            since, joined = dict.fromkeys(delivery.members, final), set(renewed)
            for member, course in delivery.members.items():
                if old and _stays(old, member, course) and renewed.isdisjoint(course.switches):
                    since[member] = old.since[member]
                else:
                    joined.update(course.switches)
            # Only an origin that tags stamps a generation, so its datagrams have another channel.
            if old and _form(old.delivery) == _form(delivery):
                channel, steady = old.channel, old.delivery.routes if old.confirmed else {}
            else:
                channel, steady = self._channels.fresh(taken), {}
            stamps = {
                name: old.stamps[name]
                if old and steady.get(name) == route and name not in joined
                else final
                for name, route in delivery.routes.items()
            }
            self._topics[topic_id] = _Topic(channel, delivery, final, since, stamps)
        return before

    def _tell(self, before: Mapping[UUID, _Topic]) -> int:
        """Certifies the topics that have changed, and returns how many."""
        ids = sorted(before.keys() | self._topics.keys())
        changed = [each for each in ids if before.get(each) is not self._topics.get(each)]
        for topic_id in changed:
            versions = filter(None, (before.get(topic_id), self._topics.get(topic_id)))
            for host in sorted({host for version in versions for host, _ in version.since}):
                self.certify(host, topic_id)
        return len(changed)

    def _on(self, switch: str) -> _Channels:
        return {
            topic.channel: (topic.delivery.routes[switch], topic.stamps[switch])
            for topic in self._topics.values()
            if switch in topic.stamps
        }

    def _fence(self, switch: str, before: Mapping[UUID, _Topic], fence: int) -> list[Update]:
        """A channel that retires needs none: its entries are only ever deleted."""
        mirror, updates = self._holds[switch].mirror, []
        for topic_id, topic in self._topics.items():
            key, old = Key(tables.CHANNELS, (topic.channel,)), before.get(topic_id)
            if topic.stamps.get(switch, 0) > fence and key in mirror:
                route = old.delivery.routes.get(switch) if old and old.confirmed else None
                if route != topic.delivery.routes[switch]:
                    root, _, *flood = mirror[key]
                    updates.append(Update("modify", key, (root, fence, *flood)))
        return updates

    async def _give_orders(self) -> None:
        await self.senders.assign({key: topic.order for key, topic in self._topics.items()})

    async def _write(self, steps: Mapping[str, Sequence[Sequence[Update]]]) -> None:
        """Each switch takes its steps in order, and all of them at the same time."""

        async def take(name: str) -> None:
            for step in filter(None, steps[name]):
                await self.attendants[name].write(self._holds[name], step)

        await _all(take(name) for name in steps if any(steps[name]))


def _stays(topic: _Topic, member: Member, course: Course) -> bool:
    same = topic.delivery.members.get(member) == course
    return same and (topic.confirmed or topic.since[member] < topic.generation)


def _form(delivery: Delivery) -> object:
    return delivery.layout, delivery.tagging is None


async def _all(jobs: Iterable[Awaitable[None]]) -> None:
    """Raises only once none is running, so that no write overtakes the next plan."""

    async def outcome(job: Awaitable[None]) -> Exception | None:
        try:
            await job
        except Exception as error:
            return error
        return None

    for error in filter(None, await asyncio.gather(*map(outcome, jobs))):
        raise error

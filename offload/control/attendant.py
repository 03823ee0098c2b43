"""Keeps a session with one switch, and knows what the switch holds and how much it can."""

import asyncio
import logging
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from wiresift.offload import tables
from wiresift.offload.control.ports import Connect, Link, SwitchError
from wiresift.offload.tables import Contents, Update

log = logging.getLogger(__name__)

RETRY_S = 0.5
AUDIT_S = 1.0
# Each return of a switch moves routes, so one that keeps failing is left alone for longer.
_LONGEST_RETRY_S, _STEADY_S = 8.0, 5.0
# Large tables are audited, and large plans revised, less often: this share of the time at most.
_BUSY_SHARE = 0.02


class SetbackError(Exception):
    """A write failed. The attendant has taken note, and a new plan is needed."""


@dataclass(eq=False)
class Hold:
    """One session. Before it, the switch may have held anything."""

    link: Link
    mirror: Contents
    programmed: bool = False
    failure: SwitchError | None = None
    failed: asyncio.Event = field(default_factory=asyncio.Event)
    talking: asyncio.Lock = field(default_factory=asyncio.Lock)


def next_time(began: float, least_s: float) -> float:
    now = asyncio.get_running_loop().time()
    # One slow answer must not leave a dead switch unnoticed for long.
    return now + min(max(least_s, (now - began) / _BUSY_SHARE), 10 * least_s)


class Attendant:
    def __init__(self, name: str, connect: Connect, capacity: Mapping[str, int]) -> None:
        """Refusals may lower `capacity`, until the next session."""
        self.name = name
        self.hold: Hold | None = None
        self.problem: str | None = None
        """Why its last session ended, or could not begin."""
        self.capacity = dict(capacity)
        self.refusals = Counter[str]()
        self.written = Counter[str]()
        self._connect = connect
        self._stated_capacity = capacity

    @property
    def in_use(self) -> bool:
        return self.hold is not None and self.hold.programmed

    async def run(self, changed: Callable[[], None]) -> None:
        """Calls `changed` when a session begins or ends, and when the first attempt fails."""
        loop, delay_s = asyncio.get_running_loop(), RETRY_S
        while True:
            began = None
            try:
                async with self._connect() as link:
                    self.hold = hold = Hold(link, await link.read())
                    self.capacity, self.problem = dict(self._stated_capacity), None
                    began = loop.time()
                    changed()
                    await self._audit(hold)
            except SwitchError as error:
                if str(error) != self.problem:
                    log.warning("Switch %s is out of use: %s", self.name, error)
                self.hold, self.problem, news = None, str(error), self.problem is None
                if news:
                    changed()
            flapping = began is not None and loop.time() - began < _STEADY_S
            await asyncio.sleep(delay_s := delay_s if flapping else RETRY_S)
            delay_s = min(2 * delay_s, _LONGEST_RETRY_S) if flapping else RETRY_S

    async def _audit(self, hold: Hold) -> None:
        loop = asyncio.get_running_loop()
        audit_at = loop.time() + AUDIT_S
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout_at(audit_at):
                    await hold.failed.wait()
            if hold.failure:
                raise hold.failure
            async with hold.talking:
                began = loop.time()
                try:
                    if await hold.link.read() != hold.mirror:
                        raise SwitchError("its tables were changed by someone else")
                except SwitchError as error:
                    self._fail(hold, error)
            audit_at = next_time(began, AUDIT_S)

    def _fail(self, hold: Hold, error: SwitchError) -> None:
        hold.failure = hold.failure or error
        hold.failed.set()
        if self.hold is hold:
            self.hold = None

    async def write(self, hold: Hold, updates: Sequence[Update]) -> None:
        """Raises `SetbackError`."""
        async with hold.talking:
            if hold.failure:
                raise SetbackError
            try:
                await self._write(hold, updates)
            except SwitchError as error:
                self._fail(hold, error)
                raise SetbackError from None

    async def _write(self, hold: Hold, updates: Sequence[Update]) -> None:
        refusals = await hold.link.write(updates)
        refused = {refusal.update for refusal in refusals}
        applied = [update for update in updates if update not in refused]
        tables.apply(hold.mirror, applied)
        self.written.update(update.kind for update in applied)
        for update, full, message in refusals:
            table = update.key.table
            if not full or table in tables.WIRING or not self.capacity[table]:
                raise SwitchError(f"it refused to {update.kind} an entry of {table}: {message!r}")
        if refusals:
            entries = sum(key.table == table for key in hold.mirror)
            log.info("Switch %s refused an entry: %s is full at %d", self.name, table, entries)
            self.refusals[table] += 1
            self.capacity[table] = min(entries, self.capacity[table] - 1)
            raise SetbackError

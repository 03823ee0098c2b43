"""What the controller needs from its surroundings. A simulation supplies its own."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from typing import NamedTuple, Protocol, TypeAlias
from uuid import UUID

from wiresift.offload.control.layout import Layout
from wiresift.offload.tables import Contents, Update
from wiresift.offload.tags.tagger import Tagging


class SwitchError(Exception):
    """The session with the switch cannot go on."""


class Refusal(NamedTuple):
    update: Update
    full: bool
    message: str


class Link(Protocol):
    """A session with a switch that runs our program and takes us as its primary."""

    async def read(self) -> Contents: ...

    async def write(self, updates: Sequence[Update]) -> list[Refusal]:
        """The switch applies the updates in any order, each on its own."""


class Order(NamedTuple):
    """How the origins are to publish a topic."""

    channel: int
    layout: Layout
    tagging: Tagging | None = None
    generation: int = 0
    """Of the tagging."""


class Senders(Protocol):
    """The origin's own sender, or those of all origins."""

    max_order_bytes: int

    async def assign(self, orders: Mapping[UUID, Order]) -> None:
        """From now on they publish these topics."""

    async def retire(self) -> None:
        """Gives the datagrams of earlier channels time to cross the switch."""


Connect: TypeAlias = Callable[[], AbstractAsyncContextManager[Link]]

"""Which P4Runtime client may write: the one with the highest election id ever seen."""

from collections.abc import Hashable
from typing import Generic, TypeVar

from finsy.proto import rpc_code

Client = TypeVar("Client", bound=Hashable)


class ElectionIdInUseError(Exception):
    pass


class Arbiter(Generic[Client]):
    def __init__(self) -> None:
        self.highest = 0
        self._ids: dict[Client, int] = {}

    def __len__(self) -> int:
        return len(self._ids)

    def is_primary(self, election_id: int) -> bool:
        """When the primary leaves, no backup takes over until it bids as high."""
        return 0 < election_id == self.highest and election_id in self._ids.values()

    @property
    def primary(self) -> Client | None:
        return next((each for each, bid in self._ids.items() if 0 < bid == self.highest), None)

    def bid(self, client: Client, election_id: int) -> list[Client]:
        """Returns the clients that must be told. An id of 0 only asks to read."""
        others = (bid for other, bid in self._ids.items() if other != client)
        if election_id and election_id in others:
            raise ElectionIdInUseError(f"election id {election_id} is already used")
        was_primary = self.is_primary(self._ids.get(client, 0))
        self._ids[client] = election_id
        self.highest = max(self.highest, election_id)
        return list(self._ids) if was_primary or self.is_primary(election_id) else [client]

    def leave(self, client: Client) -> list[Client]:
        was_primary = self.is_primary(self._ids.get(client, 0))
        self._ids.pop(client, None)
        return list(self._ids) if was_primary else []

    def status(self, client: Client) -> tuple[int, str]:
        if self.is_primary(self._ids[client]):
            return rpc_code.OK, "you are the primary"
        if self.is_primary(self.highest):
            return rpc_code.ALREADY_EXISTS, "another client is the primary"
        return rpc_code.NOT_FOUND, "there is no primary"

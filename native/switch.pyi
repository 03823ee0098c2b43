from collections.abc import Sequence
from typing import TypeAlias, final

_Routine: TypeAlias = Sequence[tuple[str, Sequence[int], int]]

@final
class Pipeline:
    """Its routines are ingress, egress, save and restore. Its last table holds the groups."""

    def __new__(
        cls,
        routines: Sequence[_Routine],
        constants: Sequence[tuple[int, int]],
        tables: Sequence[tuple[int, int, int]],
        register_words: Sequence[int],
    ) -> Pipeline: ...
    def put(self, table: int, key: bytes, rows: bytes | None) -> None: ...
    def port_counts(self, port: int) -> list[int]: ...
    def table_counts(self) -> list[tuple[int, int]]: ...

@final
class Switch:
    """Safe in any thread. What leaves by a port without a socket or a peer is returned."""

    def __new__(
        cls,
        interfaces: Sequence[tuple[int, int]] = ...,
        udp: int | None = None,
        peers: Sequence[tuple[int, tuple[str, int], bytes]] = ...,
        batch: int = 64,
    ) -> Switch:
        """An interface is a port and its socket. A peer is a port, an address and an envelope."""

    def activate(self, pipeline: Pipeline) -> None: ...
    def process(self, port: int, frames: Sequence[bytes]) -> list[tuple[int, bytes]]: ...
    def forward(self, wait_ms: int) -> list[tuple[int, bytes]]:
        """Switches what arrives, for about `wait_ms` or until there is something to return."""

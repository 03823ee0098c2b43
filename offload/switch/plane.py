"""What the P4Runtime server needs of a data plane."""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

from wiresift.offload.pipeline.description import DROP, OUT_PORT, Description, Op

# A port has 32 counts. Each direction's packets are followed by its bytes.
RECEIVED, SENT, FAILED, GAPS_NS = 0, 2, 4, 5
SIZES, GAPS = slice(8, 16), slice(16, 28)
PORT_COUNTS = 32
SIZE_BOUNDS = tuple(64 << n for n in range(7))
GAP_BOUNDS_NS = tuple(1024 << 2 * n for n in range(11))

MAX_FRAME_BYTES = 9216
DROP_ALL = Description([Op("move", (OUT_PORT,), (16,))], [], constants={16: DROP}, words=17)
"""What a switch runs until it is given a pipeline."""


class PlaneError(Exception):
    """The data plane cannot start, or cannot take a pipeline."""


class Loaded(Protocol):
    """A pipeline with its tables. The one after the description's last holds the groups."""

    def put(self, table: int, key: bytes, rows: bytes | None) -> bool:
        """Replaces all of a key's rows at once, or removes it. False means that it is full."""

    def settle(self) -> None:
        """Returns once no packet is under way that met the tables as they were."""

    def port_counts(self, port: int) -> Sequence[int]: ...

    def table_counts(self) -> Sequence[tuple[int, int]]:
        """Hits and misses."""

    def close(self) -> None: ...


Pipeline = TypeVar("Pipeline", bound=Loaded)


class Plane(Protocol[Pipeline]):
    def load(self, description: Description, groups: int) -> Pipeline:
        """It blocks, and raises `PlaneError`."""

    def activate(self, pipeline: Pipeline) -> None:
        """Each packet meets either this pipeline or the one before it."""

    def inject(self, frame: bytes) -> None:
        """As if it had come by the CPU port."""

    async def run(self, packet_in: Callable[[bytes], None]) -> None: ...

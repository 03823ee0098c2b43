"""The rows of all tables, in memory that is shared with the kernel.

The kernel reuses a hash map's element at once, even while a program reads it. So a map only says
where a key's rows are, in one word, and rows are never changed while a packet could be at them.
New ones are appended to one half of the arena. When that is full, the live ones move to the other.
"""

import mmap
import struct
from collections.abc import Callable, Mapping

from wiresift.offload.pipeline.description import Description
from wiresift.offload.switch.ebpf.libbpf import call
from wiresift.offload.switch.plane import PlaneError

MAX_WORDS = 2**26 - 2**16
"""The verifier allows offsets of up to 512 MiB."""
_REPLICAS_FOR_A_GROUP = 64
_LEAST_REPLICAS = 1 << 16
_MARKS = 4096
"""The last words say which tables have had an entry."""


def replica_room(groups: int) -> int:
    return max(_REPLICAS_FOR_A_GROUP * groups, _LEAST_REPLICAS)


def arena_words(description: Description, groups: int) -> int:
    """Each half is half as large again as full tables, whose ranges may split each other."""
    most = 2 * groups + replica_room(groups)
    for table in description.tables:
        exact, ranged, parameters = table.words
        most += table.size * (1 + exact + (2 * ranged + parameters) * (2 if ranged else 1))
    if (words := 3 * most + 2 * _MARKS) > MAX_WORDS:
        raise PlaneError(f"the tables need {words >> 17} MiB, of {MAX_WORDS >> 17} in the kernel")
    return words


class Arena:
    def __init__(
        self, fd: int, words: int, maps: Mapping[int, int], settle: Callable[[], None]
    ) -> None:
        """`maps` has the hash map for each length of key, in bytes."""
        self._memory = mmap.mmap(fd, 8 * words)
        self._half = (words - _MARKS) // 2 * 8
        self._maps = maps
        self._settle = settle
        self._next, self._end = 0, self._half
        self._live: dict[bytes, tuple[int, int, int]] = {}
        """Each key's start and size in bytes, and its count of rows."""

    def size_of(self, key: bytes) -> int:
        """Of its rows, in words."""
        return (self._live[key][1] - len(key)) // 8 if key in self._live else 0

    def put(self, key: bytes, rows: bytes, count: int) -> None:
        """A key begins with its table's number. After `OSError` the key is as it was."""
        if self._next + len(key) + len(rows) > self._end:
            self._change_halves(key)
        self._append(key, key + rows, count)
        self._memory[-8 * (1 + struct.unpack_from("Q", key)[0])] = 1

    def remove(self, key: bytes) -> None:
        if self._live.pop(key, None):
            call("bpf_map_delete_elem", self._maps[len(key)], key)

    def _append(self, key: bytes, data: bytes, count: int) -> None:
        start, self._next = self._next, self._next + len(data)
        self._memory[start : self._next] = data
        place = struct.pack("Q", start // 8 << 32 | count)
        call("bpf_map_update_elem", self._maps[len(key)], key, place, 0)
        self._live[key] = start, len(data), count

    def _change_halves(self, replaced: bytes) -> None:
        self._settle()
        self._next = self._end % (2 * self._half)
        self._end = self._next + self._half
        for key, (start, size, count) in self._live.items():
            if key != replaced:
                self._append(key, self._memory[start : start + size], count)

    def close(self) -> None:
        self._memory.close()

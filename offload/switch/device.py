"""One pipeline's finite tables, and their copy in a data plane."""

import heapq
import sys
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

from finsy.proto import rpc_code

from wiresift.offload import tables
from wiresift.offload.pipeline.description import Description, Table, words_for
from wiresift.offload.program import EntryError
from wiresift.offload.switch.plane import Loaded
from wiresift.offload.tables import GROUPS, Contents, Key, Update


class Device:
    def __init__(self, description: Description, loaded: Loaded, groups: int) -> None:
        self.loaded = loaded
        self.contents: Contents = {}
        self.used = Counter[str]()
        shapes = [*description.tables, Table(GROUPS, (16,), 0, (), groups)]
        self.tables = {table.name: table for table in shapes}
        self._numbers = {table.name: number for number, table in enumerate(shapes)}
        self._ranges: defaultdict[tuple[str, tuple[int, ...]], set[Key]] = defaultdict(set)

    def write(self, updates: Iterable[Update]) -> list[EntryError | None]:
        """Applies each update that it can, and gives the outcome of each."""
        outcomes: list[EntryError | None] = []
        touched = set()
        for update in updates:
            outcomes.append(refusal := self._refusal(update) or self._load_exact(update))
            if refusal:
                continue
            kind, key, _ = update
            tables.apply(self.contents, [update])
            self.used[key.table] += (kind == "insert") - (kind == "delete")
            if self.tables[key.table].ranged:
                touched.add(place := (key.table, key.match[:-2]))
                (set.discard if kind == "delete" else set.add)(self._ranges[place], key)
        for place in touched:
            self._load_ranges(*place)
        self.loaded.settle()
        return outcomes

    def _refusal(self, update: Update) -> EntryError | None:
        table, present = update.key.table, update.key in self.contents
        if update.kind != "insert":
            return None if present else EntryError(f"no such entry in {table}", rpc_code.NOT_FOUND)
        if present:
            return EntryError(f"{table} already has this entry", rpc_code.ALREADY_EXISTS)
        return self._full(table) if self.used[table] >= self.tables[table].size else None

    def _full(self, table: str) -> EntryError:
        message = f"{table} is full at {self.used[table]} entries"
        return EntryError(message, rpc_code.RESOURCE_EXHAUSTED)

    def _load_exact(self, update: Update) -> EntryError | None:
        (kind, key, parameters), table = update, self.tables[update.key.table]
        if table.ranged:
            return None
        row = None
        if kind != "delete" and table.name == GROUPS:
            # A replica counts its instance from 0, and a pipeline from 1.
            row = array("Q", (each + (1 << 16) for each in parameters)).tobytes()
        elif kind != "delete":
            row = _packed(parameters, table.parameters)
        return None if self._put(table, key.match, row) else self._full(table.name)

    def _load_ranges(self, name: str, exact: tuple[int, ...]) -> None:
        table, keys = self.tables[name], self._ranges[name, exact]
        if not keys:
            del self._ranges[name, exact]
        rows = b"".join(
            _packed((first, last), [table.ranged] * 2, -1)
            + _packed(self.contents[key], table.parameters)
            for first, last, key in _flattened(keys)
        )
        self._put(table, exact, rows or None)

    def _put(self, table: Table, exact: Sequence[int], rows: bytes | None) -> bool:
        return self.loaded.put(self._numbers[table.name], _packed(exact, table.exact), rows)


def _packed(values: Sequence[int], widths: Sequence[int], direction: int = 1) -> bytes:
    """As native words: each value's from the least significant, or with -1 from the most."""
    words = array("Q")
    for value, bits in zip(values, widths, strict=True):
        words += array("Q", value.to_bytes(8 * words_for(bits), "little"))[::direction]
    if sys.byteorder == "big":
        words.byteswap()
    return words.tobytes()


def _flattened(keys: Iterable[Key]) -> Iterator[tuple[int, int, Key]]:
    """Ranges that ascend and do not overlap, each with the entry that wins there."""
    waiting = sorted(keys, key=lambda key: key.match[-2], reverse=True)
    cuts = sorted({key.match[-2] for key in waiting} | {key.match[-1] + 1 for key in waiting})
    covering: list[tuple[int, Key]] = []
    for first, after in pairwise(cuts):
        while waiting and waiting[-1].match[-2] <= first:
            heapq.heappush(covering, (-waiting[-1].priority, waiting.pop()))
        while covering and covering[0][1].match[-1] < first:
            heapq.heappop(covering)
        if covering:
            yield first, after - 1, covering[0][1]

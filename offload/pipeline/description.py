"""A pipeline as operations on a frame of 64-bit words. It names no protocol.

A data plane sets the first three words and runs `ingress`. That names a multicast group, or else
one port. For each copy it sets `OUT_PORT` and `INSTANCE` and runs `egress`, which may open an
output. `save` and `restore` give every copy the same start. An output to `RECIRCULATE` goes round
again in a second frame, and takes the words from `CARRIED_OUT` to `CARRIED_IN`.

| Code | Does |
| --- | --- |
| move, add, sub, mul, and, or, xor, shl, shr, eq, lt | `out = a op b` |
| slice, select | `a >> b & c`, and `b if a else c` |
| label, jump, again, end | Only `again` goes backwards |
| if_eq, if_ne, if_lt, if_ge | Jumps if `a` and `b` compare so |
| read | The packet's eight bytes from `a + number` |
| lookup | Table `number`'s parameters for the key in `args`, or else a jump |
| load, store | Cell `a` of register `number` |
| crc32 | Of the first `number` bytes of `args` |
| open | Begins an output to port `a`: the packet, cut or padded to `b` bytes |
| splice | Copies `c` of the packet's bytes from `b` to `a` of the output |
| write | Puts the first `c` bytes of word `b` at `a + number` of the output |

Where an operation takes or gives several words, they are neighbours.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

PORT, LENGTH, TIME_US, GROUP, OUT_PORT, INSTANCE = range(6)
CARRIED_IN, CARRIED_OUT = range(8, 12), range(12, 16)
FIXED_WORDS = 16
MAX_WORDS = 4096
"""What fits in one of eBPF's values for each CPU."""
DROP, RECIRCULATE = 511, 512


class PipelineError(ValueError):
    """A program that our data planes cannot run."""


class Op(NamedTuple):
    code: str
    out: tuple[int, ...] = ()
    args: tuple[int, ...] = ()
    number: int = 0
    label: int | None = None


class Table(NamedTuple):
    """The numbers are widths in bits. A range comes after the exact fields."""

    name: str
    exact: tuple[int, ...]
    ranged: int
    parameters: tuple[int, ...]
    size: int

    @property
    def words(self) -> tuple[int, int, int]:
        """Of the exact fields, of one end of the range, and of the parameters."""
        exact, parameters = (sum(map(words_for, each)) for each in (self.exact, self.parameters))
        return exact, words_for(self.ranged), parameters


class Register(NamedTuple):
    cells: int
    words: int


class Description(NamedTuple):
    ingress: Sequence[Op]
    egress: Sequence[Op]
    save: Sequence[Op] = ()
    restore: Sequence[Op] = ()
    constants: Mapping[int, int] = {}
    """The words that hold one value for good."""
    words: int = FIXED_WORDS
    tables: Sequence[Table] = ()
    registers: Sequence[Register] = ()


def words_for(bits: int) -> int:
    return (bits + 63) // 64

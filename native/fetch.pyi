from collections.abc import Sequence
from typing import TypeVar

_Query = TypeVar("_Query")

def read_request(
    version: int,
    frame: bytes | memoryview,
    at: int,
    max_elements: int,
    kinds: tuple[type[_Query], type[tuple[object, ...]]],
) -> _Query:
    """`kinds` are the named tuples for the request and a partition. Raises `ValueError`."""

def write_reply(
    header: tuple[int, int], session: tuple[int, int], results: Sequence[tuple[object, ...]]
) -> bytes | list[bytes | memoryview]:
    """`header` is the version and the correlation id; `session` is an error and its id."""

def tally(parts: Sequence[bytes | memoryview], offset: int) -> tuple[int, int]:
    """The records from `offset` on, without markers, and the offset that the batches lead to."""

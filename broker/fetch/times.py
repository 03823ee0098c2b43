"""Offsets by time in a view, where only the records that match count."""

import asyncio
from collections.abc import AsyncIterator

from wiresift.broker.fetch.source import Chunk, PartitionSource
from wiresift.native.log import find_time
from wiresift.protocol.batches import spans, visible

_READ_BYTES = 256 * 1024


async def first_at(
    source: PartitionSource, offset: int, timestamp: int, end: int
) -> tuple[int, int] | None:
    """Offset and timestamp of the first record in offset..end that is not before `timestamp`."""
    async for data in _records(source, offset, end):
        if found := find_time(data, offset, timestamp):
            return found if found[0] < end else None
    return None


async def newest(source: PartitionSource, start: int, end: int) -> tuple[int, int] | None:
    """Offset and timestamp of the first record with the greatest timestamp. It reads them all."""
    best = None
    async for data in _records(source, start, end):
        greatest = max(span.max_timestamp for span in spans(data))
        if greatest > (best[1] if best else -1):
            best = find_time(data, start, greatest) or best
    return best


async def _records(source: PartitionSource, offset: int, end: int) -> AsyncIterator[bytes]:
    while (offset := max(offset, source.start_offset)) < end:
        chunk = source.read(offset, _READ_BYTES, False)
        if isinstance(chunk, Chunk):
            await asyncio.sleep(0)
        else:
            chunk = await chunk
        if chunk.end_offset <= offset:
            return
        if data := b"".join(visible(chunk.batches, ())):
            yield data
        offset = chunk.end_offset

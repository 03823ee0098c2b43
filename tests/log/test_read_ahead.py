"""What was read ahead is served only while a new read would give the same."""

import asyncio

import pytest

from tests.harness.wire import batch
from wiresift.broker.fetch.read_ahead import ReadAhead
from wiresift.protocol.errors import KafkaError

SIZE = 4000


@pytest.fixture
async def cold(rig, monkeypatch):
    """A log with nothing in memory, and the offsets that it is asked for."""
    log = rig.open()
    for n in range(20):
        log.append(batch([bytes([n]) * 1000]))
    log, asked = await rig.restart("stop"), []
    read = log.read_cold

    def noted(offset, *limits):
        asked.append(offset)
        return read(offset, *limits)

    monkeypatch.setattr(log, "read_cold", noted)
    return log, asked


async def test_a_consumer_gets_the_same_bytes_and_each_is_read_once(cold, monkeypatch):
    (log, asked), ahead, offset = cold, ReadAhead(), 0
    monkeypatch.setattr("wiresift.broker.fetch.read_ahead.KEEP_SECONDS", 60)
    while offset < 20:
        found = await ahead.read(log, offset, SIZE, 20)
        assert found == log.read_blocking(offset, SIZE)
        await asyncio.sleep(0)
        offset = found[1]
        assert offset in (20, asked[-1])
    assert asked == [*range(0, 20, 3)]


async def test_it_keeps_to_a_lower_end(cold):
    log, ahead = cold[0], ReadAhead()
    await ahead.read(log, 0, SIZE, 20)
    assert await ahead.read(log, 3, SIZE, 4) == log.read_blocking(3, SIZE, 4)


async def test_records_that_were_deleted_meanwhile_are_not_served(cold):
    log, ahead = cold[0], ReadAhead()
    await ahead.read(log, 0, SIZE, 20)
    await asyncio.sleep(0.05)
    log.move_start(10)
    with pytest.raises(KafkaError, match="outside 10"):
        await ahead.read(log, 3, SIZE, 20)

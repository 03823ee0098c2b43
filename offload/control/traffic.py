"""Measures each subscribed topic's rate, and keeps a sample of its recent records."""

from collections.abc import Awaitable, Callable, Collection, Sequence
from typing import NamedTuple, TypeAlias
from uuid import UUID

from wiresift.offload.control.planner import Traffic
from wiresift.offload.control.sample import MAX_RECORDS, Batches
from wiresift.offload.fabric.logs import Logs, Sampled
from wiresift.protocol.batches import spans
from wiresift.protocol.errors import KafkaError

_HALF_LIFE_S = 15.0
_SAMPLED_PARTITIONS = 4
_BYTES_FROM_A_PARTITION = 128 << 10


Survey: TypeAlias = Callable[[Collection[UUID]], Awaitable[None]]
"""Brings the offsets of these topics up to date, where their logs are on other machines."""


class _Reading(NamedTuple):
    at: float
    end_offsets: list[int]
    traffic: Traffic


class Meter:
    def __init__(self, logs: Logs, survey: Survey | None = None) -> None:
        self._logs = logs
        self._survey = survey
        self._readings: dict[UUID, _Reading] = {}

    @property
    def traffic(self) -> dict[UUID, Traffic]:
        return {topic: reading.traffic for topic, reading in self._readings.items()}

    async def measure(self, topics: Collection[UUID], now: float, *, only_new: bool) -> None:
        if self._survey:
            await self._survey([t for t in topics if not only_new or t not in self._readings])
        readings = {}
        for topic in topics:
            before = self._readings.get(topic)
            keep = before if only_new else None
            readings[topic] = keep or await _read(self._logs(topic), before, now)
        self._readings = readings


async def _read(logs: Sequence[Sampled], before: _Reading | None, now: float) -> _Reading:
    ends = [log.end_offset for log in logs]
    earlier = before.end_offsets if before else []
    growth = [end - (earlier[n] if n < len(earlier) else 0) for n, end in enumerate(ends)]
    busiest = sorted(range(len(logs)), key=lambda n: -growth[n])[:_SAMPLED_PARTITIONS]
    batches = await _sample({n: logs[n] for n in busiest if growth[n] > 0})
    if before is None:
        return _Reading(now, ends, Traffic(0.0, batches))
    batches = batches or before.traffic.batches
    elapsed = max(now - before.at, 1e-3)
    latest = sum(growth) * _bytes_per_record(batches) / elapsed
    kept = 0.5 ** (elapsed / _HALF_LIFE_S)
    rate = kept * before.traffic.bytes_per_second + (1 - kept) * latest
    return _Reading(now, ends, Traffic(rate, batches))


async def _sample(logs: dict[int, Sampled]) -> Batches:
    batches = []
    for partition, log in logs.items():
        start = max(log.start_offset, log.end_offset - MAX_RECORDS // len(logs))
        try:
            data, _ = await log.read_cold(start, _BYTES_FROM_A_PARTITION, log.end_offset)
        except KafkaError:
            continue
        if data:
            batches.append((partition, data))
    return batches


def _bytes_per_record(batches: Batches) -> float:
    offsets = sum(span.end_offset - span.base_offset for _, data in batches for span in spans(data))
    return sum(len(data) for _, data in batches) / max(offsets, 1)

"""Moves a source's packets through the sequencer into the sink."""

import asyncio
import math
import signal
import time
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from wiresift.cli.feed.errors import FeedError
from wiresift.cli.feed.report import Meter, account
from wiresift.cli.feed.sequencer import Sequencer
from wiresift.cli.feed.sink import Sink, ensure_topic, last_written, open_sink
from wiresift.cli.feed.source import Source
from wiresift.clients.cluster import Cluster, patiently
from wiresift.clients.endpoint import Endpoint
from wiresift.protocol.errors import KafkaError

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@dataclass(frozen=True, kw_only=True)
class Job:
    topic: str
    partition: int
    resume: bool
    gap_seconds: float
    midnight_ms: int | None


class Outcome(NamedTuple):
    account: dict[str, Any]
    problem: str | None
    """Why the input was not read to its end. What came before is in the topic."""


async def run_feed(endpoint: Endpoint, source: Source, job: Job) -> Outcome:
    """Raises `FeedError` or `KafkaError`."""
    meter, after = Meter(source), None
    with closing(Cluster(endpoint)) as cluster:
        await ensure_topic(cluster, job.topic, job.partition, for_ever=job.midnight_ms is not None)
        if job.midnight_ms is not None and await _would_expire(cluster, job.topic, job.midnight_ms):
            raise FeedError(
                f"records of that date are older than the retention.ms of {job.topic}, which "
                "would delete them: set it to -1, or leave out --date"
            )
        if job.resume:
            after = await patiently(
                lambda: last_written(cluster, job.topic, job.partition), endpoint.timeout_ms / 1000
            )
    if after and not source.is_live:
        # The topic does not say how far a file's other sessions had come.
        if source.session not in (None, after.session):
            raise FeedError(f"cannot resume: {job.topic} ends in session {after.session!r}")
        source.session = after.session
    sequencer = Sequencer(math.inf if source.has_all else job.gap_seconds, meter.gap, after)
    async with open_sink(endpoint, job.topic, job.partition) as sink, source:
        stop = _stop_on_signal()
        if source.is_live:
            meter.say(f"Ready: feeding {job.topic}")
        with meter.bar:
            problem = await _pump(source, sequencer, sink, job, meter, stop)
    if not (problem or sequencer.sessions or source.is_live):
        wanted = "" if source.session is None else f" of session {source.session!r}"
        problem = f"found no message{wanted}"
    return Outcome(account(job.topic, sink.written, sequencer, source), problem)


async def _pump(
    source: Source, sequencer: Sequencer, sink: Sink, job: Job, meter: Meter, stop: asyncio.Event
) -> str | None:
    finished = False
    while not (finished or stop.is_set() or (source.is_live and sequencer.ended)):
        finished = source.finished
        packets, now = await source.take(), time.monotonic()
        for packet in packets:
            sequencer.receive(packet, now)
        runs = sequencer.take(now)
        for request in sequencer.requests(now) if source.is_live else ():
            await source.request(request)
        await sink.write(runs, job.midnight_ms)
        meter.update(sink.written)
    # What is held behind a gap is still in a file, and the rest of the file may fill the gap.
    if finished or not source.has_all:
        await sink.write(sequencer.take(math.inf), job.midnight_ms)
    await sink.flush()
    if source.failure:
        return str(source.failure)
    return None if finished or source.is_live else "stopped early; --resume goes on from here"


async def _would_expire(cluster: Cluster, topic: str, timestamp_ms: int) -> bool:
    with suppress(KafkaError, LookupError):  # A producer need not have the right to ask.
        configs = await cluster.configs(topic, ["retention.ms", "message.timestamp.type"])
        if configs["message.timestamp.type"] == "CreateTime":
            day_ends_ms = timestamp_ms + 86_400_000
            return 0 <= int(configs["retention.ms"]) < time.time() * 1000 - day_ends_ms
    return False


def _stop_on_signal() -> asyncio.Event:
    """A second signal does not wait for the broker."""
    stop, loop = asyncio.Event(), asyncio.get_running_loop()

    def heard() -> None:
        stop.set()
        for number in _SIGNALS:
            loop.remove_signal_handler(number)

    for number in _SIGNALS:
        loop.add_signal_handler(number, heard)
    return stop

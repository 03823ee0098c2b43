"""The systems under test, each on a new data directory. Neither syncs before it acknowledges."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from tests.harness.gateway import Gateway, eventually
from tests.harness.kafka import KafkaCluster
from tests.harness.wire import Wire

# What kafka-server-start.sh passes.
KAFKA_JVM = (
    *("-Xms1G", "-Xmx1G", "-server", "-XX:+UseG1GC", "-XX:MaxGCPauseMillis=20"),
    *("-XX:InitiatingHeapOccupancyPercent=35", "-XX:+ExplicitGCInvokesConcurrent"),
    "-XX:MaxInlineLevel=15",
)


_KAFKA = {"log.segment.delete.delay.ms": 0, "log.initial.task.delay.ms": 30_000}


class System(NamedTuple):
    name: str
    bootstrap: str
    pid: int


def settle() -> None:
    """So that what was written earlier is not flushed during a measurement."""
    os.sync()


@contextmanager
def folder() -> Iterator[Path]:
    settle()
    with tempfile.TemporaryDirectory(prefix="wiresift-bench-") as name:
        yield Path(name)


@contextmanager
def kafka() -> Iterator[System]:
    with folder() as path, KafkaCluster(path, config=_KAFKA, jvm_options=KAFKA_JVM) as cluster:
        yield System("Kafka", cluster.bootstrap, cluster.brokers[0].process.pid)


@contextmanager
def wiresift(*arguments: str) -> Iterator[System]:
    with folder() as path, Gateway(path, *arguments) as gateway:
        yield System("Wiresift", gateway.wait_ready().bootstrap, gateway.process.pid)


def create(bootstrap: str, topic: str, partitions: int, views: int = 0) -> str:
    """View N, called TOPIC.N, takes symbol N: 0.5% of the feed."""
    with Wire(bootstrap) as wire:
        wire.create_topic(topic, partitions)
        eventually(lambda: wire.list_offset(topic, -1, partitions - 1).error_code == 0)
        for number in range(views):
            wire.create_view(f"{topic}.{number}", topic, f'stock == "S{number % 200:03}"')
    return topic


def delete(bootstrap: str, topic: str) -> None:
    with Wire(bootstrap) as wire:
        wire.delete_topic(topic)

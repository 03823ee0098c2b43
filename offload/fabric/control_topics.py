"""A subscriber's side of the control topics: it produces requests and consumes certificates."""

import asyncio
import logging
from collections.abc import Sequence
from typing import Protocol

from wiresift.offload.control.messages import Certificate, Request
from wiresift.offload.control.records import pack, unpack
from wiresift.offload.fabric.subscriber import Subscriber
from wiresift.protocol.errors import ErrorCode, KafkaError

log = logging.getLogger(__name__)

_RETRY_SECONDS = 0.5
_WAIT_MS = 5000
_NO_ORIGIN = "no origin was started with --topology"
_LATEST = -1


class ControlTopic(Protocol):
    """A topic of one partition. Every method raises `KafkaError`."""

    async def write(self, batch: bytes) -> object: ...

    async def offset(self, timestamp: int) -> int: ...

    async def read(self, offset: int, wait_ms: int) -> tuple[bytes, int, *tuple[int, ...]]:
        """Whole batches, and the offset that follows them."""


async def send_requests(topic: ControlTopic, requests: Sequence[Request]) -> None:
    for batch in pack(requests):
        await topic.write(batch)


async def follow_certificates(topic: ControlTopic, host: str, subscriber: Subscriber) -> None:
    warned = False
    while True:
        try:
            offset = await topic.offset(_LATEST)
            # Earlier certificates are not read, so the controller must repeat them.
            subscriber.renew()
            while True:
                data, end, *_ = await topic.read(offset, _WAIT_MS)
                for certificate, _ in unpack(Certificate, data, offset):
                    if certificate.host == host:
                        subscriber.live.certify(certificate)
                warned, offset = False, end
        except KafkaError as error:
            if not warned:
                cause = _NO_ORIGIN if error.code == ErrorCode.UNKNOWN_TOPIC_OR_PARTITION else error
                log.warning("No word from the controller, so hosts do the matching: %s", cause)
            warned = True
        await asyncio.sleep(_RETRY_SECONDS)

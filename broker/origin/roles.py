"""How the origins of a fabric divide their work, as it travels in Kafka's consumer protocol.

The controller is the member that is assigned the channels topic, so Kafka's tools show who it is.
"""

import struct
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, Literal, NamedTuple, TypeVar, cast
from uuid import UUID

from kafka.protocol.consumer.metadata import (
    ConsumerProtocolAssignment,
    ConsumerProtocolSubscription,
)
from pydantic import BaseModel

from wiresift.offload.control.channels import CHANNELS_TOPIC

PROTOCOL = "wiresift-origins-1"


class Roles(NamedTuple):
    generation: int
    origins: tuple[str, ...]
    controller: str

    def publisher(self, topic: UUID, index: int) -> str:
        """New topics and partitions need no rebalance, as every origin can work this out."""
        return self.origins[(topic.int + index) % len(self.origins)]


class _Candidate(BaseModel):
    version: Literal[1] = 1
    host: str
    controlled_in: int = -1
    """The generation in which it is the controller."""


class _Division(BaseModel):
    version: Literal[1] = 1
    origins: tuple[str, ...]
    controller: str


_Data = TypeVar("_Data", _Candidate, _Division)


def candidacy(host: str, roles: Roles | None) -> bytes:
    controlled_in = roles.generation if roles and roles.controller == host else -1
    data = _Candidate(host=host, controlled_in=controlled_in).model_dump_json().encode()
    subscription = ConsumerProtocolSubscription(version=0, topics=[CHANNELS_TOPIC], user_data=data)
    return bytes(subscription.encode())


def divide(candidacies: Mapping[str, bytes]) -> dict[str, bytes]:
    """Each member's assignment. A controller stays, as a new one costs every edge a repair."""
    found = {m: _read(ConsumerProtocolSubscription, _Candidate, c) for m, c in candidacies.items()}
    members = {member: candidate for member, candidate in found.items() if candidate}
    if not members:
        return {}
    chosen = min(members, key=lambda member: (-members[member].controlled_in, members[member].host))
    origins = tuple(sorted({candidate.host for candidate in members.values()}))
    data = _Division(origins=origins, controller=members[chosen].host).model_dump_json().encode()
    kind = ConsumerProtocolAssignment
    channels = [kind.TopicPartition(topic=CHANNELS_TOPIC, partitions=[0])]
    return {
        member: bytes(
            kind(
                version=0, assigned_partitions=channels if member == chosen else [], user_data=data
            ).encode()
        )
        for member in members
    }


def roles_in(generation: int, assignment: bytes) -> Roles | None:
    division = _read(ConsumerProtocolAssignment, _Division, assignment)
    if division is None or division.controller not in division.origins:
        return None
    return Roles(generation, division.origins, division.controller)


def _read(
    envelope: Any,
    kind: type[_Data],
    data: bytes,
) -> _Data | None:
    with suppress(ValueError, struct.error):
        return kind.model_validate_json(cast(bytes, envelope.decode(data).user_data or b""))
    return None

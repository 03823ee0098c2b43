"""An origin's membership of the Kafka consumer group that divides the work and elects."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from typing import cast

from wiresift.broker.origin.roles import PROTOCOL, Roles, candidacy, divide, roles_in
from wiresift.broker.upstream.cluster import Cluster
from wiresift.broker.upstream.topics import check
from wiresift.offload.control.ports import SwitchError
from wiresift.protocol import messages
from wiresift.protocol.errors import ErrorCode, KafkaError

log = logging.getLogger(__name__)

_HEARTBEAT_SECONDS = 0.5
_RETRY_SECONDS = 0.2
_LEAVE_SECONDS = 1.0
_EXPELLED = (ErrorCode.UNKNOWN_MEMBER_ID, ErrorCode.ILLEGAL_GENERATION)


class Membership:
    """Keeps its roles while the coordinator is silent.

    That is safe: the switch fences a deposed controller, and origins that overlap send the same.
    """

    def __init__(self, cluster: Cluster, fabric: str, host: str, session_seconds: float) -> None:
        self.roles: Roles | None = None
        self.problem: str | None = "it has not joined the other origins yet"
        self.watchers: list[Callable[[], None]] = []
        self._cluster = cluster
        self._group = f"wiresift-origins-{fabric}"
        self._host = host
        self._session_ms = int(session_seconds * 1000)
        self._member = ""
        self._coordinator: int | None = None
        self._joined = False

    async def run(self) -> None:
        try:
            while True:
                try:
                    await (self._heartbeat() if self._joined else self._join())
                except KafkaError as error:
                    self._recover(error)
                    await asyncio.sleep(_RETRY_SECONDS)
                else:
                    self.problem = None
                    await asyncio.sleep(_HEARTBEAT_SECONDS)
        finally:
            await self._leave()

    async def mandate(self) -> int:
        """The generation in which Kafka, asked now, has this origin as the controller."""
        roles = self.roles
        if roles is None or roles.controller != self._host:
            raise SwitchError("another origin is the controller")
        try:
            await self._heartbeat()
        except KafkaError as error:
            raise SwitchError(f"Kafka does not confirm the election: {error}") from None
        return roles.generation

    def _recover(self, error: KafkaError) -> None:
        if error.code == ErrorCode.UNKNOWN_MEMBER_ID:
            self._member = ""
        if error.code in _EXPELLED:
            self._take(None)
        if error.code in (*_EXPELLED, ErrorCode.REBALANCE_IN_PROGRESS):
            self._joined = False
            return
        self._coordinator = None
        if self.problem != error.message:
            log.warning("Out of touch with the other origins: %s", error)
        self.problem = error.message

    def _take(self, roles: Roles | None) -> None:
        self.roles = roles
        log.info("The origins' roles are now %s", roles)
        for watcher in self.watchers:
            watcher()

    async def _find_coordinator(self) -> int:
        if self._coordinator is None:
            request = messages.FindCoordinatorRequest(key=self._group)
            reply = await self._cluster.call(request, 3, messages.FindCoordinatorResponse)
            check(reply.error_code, self._group)
            self._cluster.note_brokers({reply.node_id: (reply.host, reply.port)})
            self._coordinator = reply.node_id
        return self._coordinator

    async def _heartbeat(self) -> None:
        request = messages.HeartbeatRequest(
            group_id=self._group,
            generation_id=self.roles.generation if self.roles else -1,
            member_id=self._member,
        )
        node, seconds = await self._find_coordinator(), self._session_ms / 2000
        reply = await self._cluster.call(request, 2, messages.HeartbeatResponse, node, seconds)
        check(reply.error_code, self._group)

    async def _join(self) -> None:
        node, seconds = await self._find_coordinator(), 2 * self._session_ms / 1000 + 5
        protocol = messages.JoinGroupRequest.JoinGroupRequestProtocol(
            name=PROTOCOL, metadata=candidacy(self._host, self.roles)
        )
        request = messages.JoinGroupRequest(
            group_id=self._group,
            session_timeout_ms=self._session_ms,
            rebalance_timeout_ms=self._session_ms,
            member_id=self._member,
            protocol_type="consumer",
            protocols=[protocol],
        )
        joined = await self._cluster.call(request, 4, messages.JoinGroupResponse, node, seconds)
        if joined.error_code == ErrorCode.MEMBER_ID_REQUIRED:
            request.member_id = self._member = joined.member_id
            joined = await self._cluster.call(request, 4, messages.JoinGroupResponse, node, seconds)
        check(joined.error_code, self._group)
        self._member = joined.member_id
        division = divide({each.member_id: cast(bytes, each.metadata) for each in joined.members})
        kind = messages.SyncGroupRequest.SyncGroupRequestAssignment
        sync = messages.SyncGroupRequest(
            group_id=self._group,
            generation_id=joined.generation_id,
            member_id=self._member,
            assignments=[kind(member_id=key, assignment=data) for key, data in division.items()],
        )
        synced = await self._cluster.call(sync, 2, messages.SyncGroupResponse, node, seconds)
        check(synced.error_code, self._group)
        self._joined = True
        self._take(roles_in(joined.generation_id, cast(bytes, synced.assignment)))

    async def _leave(self) -> None:
        """So that the others need not wait for the session to end."""
        if self._member and self._coordinator is not None:
            request = messages.LeaveGroupRequest(group_id=self._group, member_id=self._member)
            with suppress(KafkaError):
                await self._cluster.call(
                    request, 2, messages.LeaveGroupResponse, self._coordinator, _LEAVE_SECONDS
                )

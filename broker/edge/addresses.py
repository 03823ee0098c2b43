"""Changes the replies that name brokers, so that none leads a client around the gateway."""

from typing import Any

from wiresift.broker.edge.client import Call
from wiresift.broker.edge.listeners import Listeners
from wiresift.protocol import share
from wiresift.protocol.errors import ErrorCode
from wiresift.protocol.messages import (
    DescribeClusterResponse,
    FindCoordinatorResponse,
    MetadataResponse,
    ProduceResponse,
)

_ENDPOINTS_IN_PRODUCE_FROM = 10
_NO_THROTTLE_AND_NO_TAGS = bytes(5)


def may_name_brokers(produce_reply: bytes, version: int) -> bool:
    """Endpoints would end the reply, with a port or a rack that is not zero."""
    return version >= _ENDPOINTS_IN_PRODUCE_FROM and not produce_reply.endswith(
        _NO_THROTTLE_AND_NO_TAGS
    )


class Addresses:
    def __init__(self, listeners: Listeners) -> None:
        self._listeners = listeners

    async def replaced(self, call: Call, brokers: list[Any], key: str = "node_id") -> list[Any]:
        """Those of the brokers that the gateway can stand in for, with its addresses."""
        named = {getattr(each, key): (each.host, each.port) for each in brokers}
        ours = await self._listeners.stand_ins(named, call.client.session)
        kept = [each for each in brokers if getattr(each, key) in ours]
        for each in kept:
            each.host, each.port = ours[getattr(each, key)]
        return kept

    async def metadata(self, call: Call) -> bytes:
        response = await call.answer(MetadataResponse)
        response.brokers = await self.replaced(call, response.brokers)
        return await call.reply(response)

    async def describe_cluster(self, call: Call) -> bytes:
        response = await call.answer(DescribeClusterResponse)
        response.brokers = await self.replaced(call, response.brokers, "broker_id")
        return await call.reply(response)

    async def find_coordinator(self, call: Call) -> bytes:
        response = await call.answer(FindCoordinatorResponse)
        results: list[Any] = response.coordinators if call.version >= 4 else [response]
        found = [each for each in results if each.host]
        reachable = {each.node_id for each in await self.replaced(call, found)}
        for each in found:
            if each.node_id not in reachable:
                each.error_code = ErrorCode.COORDINATOR_NOT_AVAILABLE
                each.node_id, each.host, each.port = -1, "", -1
        return await call.reply(response)

    async def produced(self, call: Call, reply: bytes) -> ProduceResponse:
        response = await call.decoded(ProduceResponse, reply)
        if response.node_endpoints:
            response.node_endpoints = await self.replaced(call, response.node_endpoints)
        return response

    async def shared(self, call: Call) -> bytes:
        """ShareFetch and ShareAcknowledge."""
        reply = await call.untouched()
        if not (named := share.brokers_in(call.header, reply)):
            return reply
        ours = await self._listeners.stand_ins(named, call.client.session)
        return share.with_brokers(call.header, reply, ours)

"""The controller's P4Runtime session with one switch."""

import asyncio
import secrets
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager, suppress

import grpc
from finsy.p4client import P4RpcStatus
from finsy.proto import U128, p4r, p4r_grpc, rpc_code

from wiresift.offload.control.ports import Refusal, SwitchError
from wiresift.offload.program import EntryError, Program
from wiresift.offload.tables import Contents, Update
from wiresift.offload.topology import Switch, read_pem
from wiresift.offload.volume import DIGEST_ID, Volume, subscription

_TIMEOUT_S = 5.0
_PIPELINE_TIMEOUT_S = 60.0
_UPDATES_IN_A_WRITE = 1024
_OPTIONS = [
    # A refused batch has an error for each update, which overflows the default of 8 KB.
    ("grpc.max_metadata_size", 1 << 20),
    ("grpc.absolute_max_metadata_size", 2 << 20),
    ("grpc.max_receive_message_length", 256 << 20),
    # Otherwise a new channel inherits the reconnection delay of the last one.
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.enable_http_proxy", 0),
]
_TYPES = {"insert": p4r.Update.INSERT, "modify": p4r.Update.MODIFY, "delete": p4r.Update.DELETE}
_Set = p4r.SetForwardingPipelineConfigRequest
_Get = p4r.GetForwardingPipelineConfigRequest


class Connector:
    """Opens sessions, with election ids that depend on no clock.

    The high half of an id is a term: one more than the highest that the switch has seen. The low
    half ranks controllers that took the same term at once, and then counts sessions, so a write
    that timed out in one session cannot take effect during the next.

    Without `mandate` a term is taken once, and so the later of two controllers wins. With it one is
    taken for each session, but only if `mandate` returns. That is asked after the switch, so a
    deposed controller has seen no term that its successor has not, and it has the lower rank.
    """

    def __init__(
        self, switch: Switch, program: Program, mandate: Callable[[], Awaitable[int]] | None = None
    ) -> None:
        """`mandate` gives the number of the election that was won, or raises `SwitchError`."""
        self._switch = switch
        self._program = program
        self._mandate = mandate
        self.volumes: dict[int, Volume] = {}
        """The latest word on each port, while there is a session with a switch that gives it."""
        self._election_id = 0
        self._credentials = None
        if tls := switch.tls:
            files = (tls.ca, tls.controller_key, tls.controller_certificate)
            pems = (read_pem(path) if path else None for path in files)
            self._credentials = grpc.ssl_channel_credentials(*pems)

    @asynccontextmanager
    async def __call__(self, *, staged: bool = False) -> AsyncIterator["Session"]:
        """With `staged`, a new pipeline takes the old one's place only when the session ends."""
        target = self._switch.p4runtime
        if self._credentials:
            channel = grpc.aio.secure_channel(target, self._credentials, _OPTIONS)
        else:
            channel = grpc.aio.insecure_channel(target, _OPTIONS)
        session = Session(channel, self._switch.device_id, self._program)
        try:
            await session.become_primary(await self._next_id(await session.highest_election_id()))
            pushed = await session.load_pipeline(staged=staged)
            listening = asyncio.create_task(session.follow_volumes(self.volumes))
            try:
                yield session
                if pushed and staged:
                    await session.commit()
            finally:
                listening.cancel()
                self.volumes.clear()
        except grpc.aio.AioRpcError as error:
            raise _ended(error) from None
        finally:
            await channel.close()

    async def _next_id(self, highest: int) -> int:
        if self._mandate or not self._election_id:
            if (term := (highest >> 64) + 1) >> 64:
                raise SwitchError(f"the election id {highest} leaves no higher term: restart it")
            rank = await self._mandate() if self._mandate else secrets.randbits(31)
            self._election_id = term << 64 | rank << 32
        self._election_id += 1
        return self._election_id


class Session:
    def __init__(self, channel: grpc.aio.Channel, device_id: int, program: Program) -> None:
        self._stub: p4r_grpc.P4RuntimeAsyncStub = p4r_grpc.P4RuntimeStub(channel)
        self._stream = self._stub.StreamChannel()
        self._device_id = device_id
        self._election_id = U128.encode(0)
        self._program = program

    async def highest_election_id(self) -> int:
        # BMv2 admits only one client without an id, so this bids in term 0, which nobody holds.
        return U128.decode((await self._arbitrate(secrets.randbits(63) + 1)).election_id)

    async def become_primary(self, election_id: int) -> None:
        self._election_id = U128.encode(election_id)
        if (outcome := await self._arbitrate(election_id)).status.code != rpc_code.OK:
            holder = U128.decode(outcome.election_id)
            raise SwitchError(f"fenced by a controller with the higher election id {holder}")

    async def _arbitrate(self, election_id: int) -> p4r.MasterArbitrationUpdate:
        bid = p4r.MasterArbitrationUpdate(device_id=self._device_id)
        bid.election_id.CopyFrom(U128.encode(election_id))
        try:
            async with asyncio.timeout(_TIMEOUT_S):
                # If the stream has failed, reading it says why.
                with suppress(asyncio.InvalidStateError):
                    await self._stream.write(p4r.StreamMessageRequest(arbitration=bid))
                while isinstance(reply := await self._stream.read(), p4r.StreamMessageResponse):
                    # News of other controllers may be ahead of the answer.
                    if U128.decode(reply.arbitration.election_id) >= election_id:
                        return reply.arbitration
        except TimeoutError:
            raise SwitchError("no answer to the arbitration") from None
        raise SwitchError("the switch closed the stream")

    async def follow_volumes(self, volumes: dict[int, Volume]) -> None:
        request = p4r.WriteRequest(
            device_id=self._device_id, election_id=self._election_id, updates=[subscription()]
        )
        # Other switches refuse it.
        with suppress(grpc.aio.AioRpcError, ValueError):
            await self._stub.Write(request, timeout=_TIMEOUT_S)
            while isinstance(reply := await self._stream.read(), p4r.StreamMessageResponse):
                if reply.digest.digest_id == DIGEST_ID:
                    volumes |= {each.port: each for each in map(Volume.decode, reply.digest.data)}

    async def load_pipeline(self, *, staged: bool) -> bool:
        """Pushes the program unless the switch has it, as a push empties the tables."""
        request = _Get(device_id=self._device_id, response_type=_Get.COOKIE_ONLY)
        try:
            reply = await self._stub.GetForwardingPipelineConfig(request, timeout=_TIMEOUT_S)
            if reply.config.cookie.cookie == self._program.cookie:
                return False
            # BMv2 keeps multicast groups across a push but hides them, and then duplicates.
            groups = [] if staged else await self._read(_all_groups())
            await self.write([Update("delete", self._program.key(group), ()) for group in groups])
        except grpc.aio.AioRpcError as error:
            if error.code() != grpc.StatusCode.FAILED_PRECONDITION:
                raise
        await self.push_pipeline(self._program.device_config, staged=staged)
        return True

    async def commit(self) -> None:
        push = _Set(device_id=self._device_id, election_id=self._election_id, action=_Set.COMMIT)
        await self._stub.SetForwardingPipelineConfig(push, timeout=_PIPELINE_TIMEOUT_S)

    async def push_pipeline(self, device_config: bytes, *, staged: bool = False) -> None:
        push = _Set(device_id=self._device_id, election_id=self._election_id)
        push.action = _Set.VERIFY_AND_SAVE if staged else _Set.VERIFY_AND_COMMIT
        push.config.p4info.CopyFrom(self._program.p4info)
        push.config.p4_device_config = device_config
        push.config.cookie.cookie = self._program.cookie
        await self._stub.SetForwardingPipelineConfig(push, timeout=_PIPELINE_TIMEOUT_S)

    async def read(self) -> Contents:
        try:
            entities = await self._read(p4r.Entity(table_entry=p4r.TableEntry()), _all_groups())
            return await asyncio.to_thread(self._decode, entities)
        except grpc.aio.AioRpcError as error:
            raise _ended(error) from None
        except EntryError as error:
            raise SwitchError(f"it holds an entry that is not of this program: {error}") from None

    def _decode(self, entities: list[p4r.Entity]) -> Contents:
        return {self._program.key(entity): self._program.parameters(entity) for entity in entities}

    async def _read(self, *wanted: p4r.Entity) -> list[p4r.Entity]:
        request = p4r.ReadRequest(device_id=self._device_id, entities=wanted)
        replies = self._stub.Read(request, timeout=_TIMEOUT_S)
        return [entity async for reply in replies for entity in reply.entities]

    async def write(self, updates: Sequence[Update]) -> list[Refusal]:
        refusals = []
        for start in range(0, len(updates), _UPDATES_IN_A_WRITE):
            batch = updates[start : start + _UPDATES_IN_A_WRITE]
            request = await asyncio.to_thread(self._encode, batch)
            try:
                await self._stub.Write(request, timeout=_TIMEOUT_S)
            except grpc.aio.AioRpcError as error:
                if not (details := P4RpcStatus.from_rpc_error(error).details):
                    raise _ended(error) from None
                for index, detail in details.items():
                    full = batch[index].kind == "insert" and _means_full(detail.canonical_code)
                    refusals.append(Refusal(batch[index], full, detail.message))
        return refusals

    def _encode(self, updates: Sequence[Update]) -> p4r.WriteRequest:
        request = p4r.WriteRequest(device_id=self._device_id, election_id=self._election_id)
        for kind, key, parameters in updates:
            entity = request.updates.add(type=_TYPES[kind]).entity
            self._program.encode(entity, key, None if kind == "delete" else parameters)
        return request


def _ended(error: grpc.aio.AioRpcError) -> SwitchError:
    return SwitchError(f"{error.code().name}: {error.details()}")


def _all_groups() -> p4r.Entity:
    entity = p4r.Entity()
    entity.packet_replication_engine_entry.multicast_group_entry.SetInParent()
    return entity


def _means_full(code: int) -> bool:
    # BMv2 answers UNKNOWN where the specification says RESOURCE_EXHAUSTED.
    return code in (rpc_code.RESOURCE_EXHAUSTED, rpc_code.UNKNOWN)

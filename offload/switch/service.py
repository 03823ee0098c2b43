"""Our switches' P4Runtime service, for the default role."""

# ruff: noqa: N802 (gRPC fixes the names of the methods)

import asyncio
import time
from collections.abc import AsyncIterator
from typing import Any, Literal, TypeAlias

import grpc
from finsy.proto import U128, p4r, rpc_code, rpc_status

from wiresift.offload.pipeline.description import PipelineError
from wiresift.offload.program import EntryError, Program
from wiresift.offload.switch.alarms import Average
from wiresift.offload.switch.arbitration import Arbiter, ElectionIdInUseError
from wiresift.offload.switch.chassis import Chassis, Pushed
from wiresift.offload.switch.plane import MAX_FRAME_BYTES, RECEIVED, PlaneError
from wiresift.offload.switch.stream import Stream
from wiresift.offload.tables import GROUPS, Key, Update
from wiresift.offload.topology import Switch
from wiresift.offload.volume import DIGEST_ID

MAX_CLIENTS = 16
_ENTITIES_IN_A_REPLY = 1024
_KINDS: dict[int, Literal["insert", "modify", "delete"]] = {
    p4r.Update.INSERT: "insert",
    p4r.Update.MODIFY: "modify",
    p4r.Update.DELETE: "delete",
}
_Code = grpc.StatusCode
_Context: TypeAlias = "grpc.aio.ServicerContext[Any, Any]"
_Set = p4r.SetForwardingPipelineConfigRequest
_Get = p4r.GetForwardingPipelineConfigRequest


class P4RuntimeService:
    def __init__(self, switch: Switch, chassis: Chassis) -> None:
        self.chassis = chassis
        self.averages = [Average(port, switch.alarm_ratio) for port in chassis.ports]
        self.dropped_packets = 0
        self._device_id = switch.device_id
        self._interval_seconds = switch.alarm_interval_seconds
        self._arbiter = Arbiter[Stream]()
        self._primary: Stream | None = None
        self._pushing = asyncio.Lock()

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self.chassis.plane.run(self._packet_in))
            before, then = dict.fromkeys(self.chassis.ports, 0), time.monotonic()
            while True:
                await asyncio.sleep(self._interval_seconds)
                seconds, then = time.monotonic() - then, time.monotonic()
                for each in self.averages:
                    total = self.chassis.counts(port := each.volume.port)[RECEIVED + 1]
                    if each.observe((total - before[port]) / seconds) and self._primary:
                        self._primary.tell_volume(each.volume)
                    before[port] = total

    def _packet_in(self, frame: bytes) -> None:
        primary = self._primary
        self.dropped_packets += not (primary and primary.tell_packet(frame))

    async def Capabilities(
        self, request: p4r.CapabilitiesRequest, context: _Context
    ) -> p4r.CapabilitiesResponse:
        return p4r.CapabilitiesResponse(p4runtime_api_version="1.4.1")

    async def StreamChannel(
        self, requests: AsyncIterator[p4r.StreamMessageRequest], context: _Context
    ) -> None:
        if len(self._arbiter) >= MAX_CLIENTS:
            await context.abort(_Code.RESOURCE_EXHAUSTED, f"at most {MAX_CLIENTS} clients")
        client = Stream()
        telling = asyncio.create_task(self._tell(client, context))
        try:
            async for request in requests:
                match request.WhichOneof("update"):
                    case "arbitration":
                        await self._bid(client, request.arbitration, context)
                    case "packet":
                        frame = request.packet.payload
                        if client is self._primary and len(frame) <= MAX_FRAME_BYTES:
                            self.chassis.plane.inject(frame)
                    case "digest_ack":
                        pass
                    case _:
                        await context.abort(_Code.UNIMPLEMENTED, "an unknown kind of message")
        finally:
            telling.cancel()
            self._announce(self._arbiter.leave(client))

    async def _bid(
        self, client: Stream, bid: p4r.MasterArbitrationUpdate, context: _Context
    ) -> None:
        await self._check_device(bid.device_id, context)
        if bid.role.name:
            await context.abort(_Code.UNIMPLEMENTED, "only the default role exists")
        try:
            self._announce(self._arbiter.bid(client, U128.decode(bid.election_id)))
        except ElectionIdInUseError as error:
            await context.abort(_Code.INVALID_ARGUMENT, str(error))

    def _announce(self, concerned: list[Stream]) -> None:
        self._primary = self._arbiter.primary
        for each in concerned:
            each.tell_arbitration()

    async def _tell(self, client: Stream, context: _Context) -> None:
        def arbitration() -> p4r.MasterArbitrationUpdate:
            update = p4r.MasterArbitrationUpdate(device_id=self._device_id)
            update.election_id.CopyFrom(U128.encode(self._arbiter.highest))
            update.status.code, update.status.message = self._arbiter.status(client)
            return update

        async for message in client.messages(arbitration):
            await context.write(message)

    async def SetForwardingPipelineConfig(
        self, request: _Set, context: _Context
    ) -> p4r.SetForwardingPipelineConfigResponse:
        if request.action in (_Set.UNSPECIFIED, _Set.RECONCILE_AND_COMMIT):
            await context.abort(_Code.UNIMPLEMENTED, "a pipeline starts with empty tables")
        async with self._pushing:
            await self._check_primary(request, context)
            if request.action != _Set.COMMIT:
                await self._take_pipeline(request, context)
            commits = request.action in (_Set.VERIFY_AND_COMMIT, _Set.COMMIT)
            if commits and not self.chassis.commit():
                await context.abort(_Code.FAILED_PRECONDITION, "no pipeline has been saved")
        return p4r.SetForwardingPipelineConfigResponse()

    async def _take_pipeline(self, request: _Set, context: _Context) -> None:
        building = asyncio.create_task(asyncio.to_thread(self.chassis.build, request.config))
        saved = False
        try:
            pushed = await asyncio.shield(building)
            await self._check_primary(request, context)
            if saved := request.action != _Set.VERIFY:
                self.chassis.save(pushed)
        except (PipelineError, PlaneError) as error:
            await context.abort(_Code.INVALID_ARGUMENT, str(error))
        finally:
            if not saved:
                building.add_done_callback(_discard)

    async def GetForwardingPipelineConfig(
        self, request: _Get, context: _Context
    ) -> p4r.GetForwardingPipelineConfigResponse:
        pushed = await self._pipeline(request.device_id, context)
        reply = p4r.GetForwardingPipelineConfigResponse(config=pushed.config)
        if pushed.device is not self.chassis.active:
            # Otherwise a client would take a pipeline that was never committed for the one in use.
            reply.config.ClearField("cookie")
        if request.response_type in (_Get.COOKIE_ONLY, _Get.DEVICE_CONFIG_AND_COOKIE):
            reply.config.ClearField("p4info")
        if request.response_type in (_Get.COOKIE_ONLY, _Get.P4INFO_AND_COOKIE):
            reply.config.ClearField("p4_device_config")
        return reply

    async def Write(self, request: p4r.WriteRequest, context: _Context) -> p4r.WriteResponse:
        await self._check_primary(request, context)
        _, program, device = await self._pipeline(request.device_id, context)
        if request.atomicity != p4r.WriteRequest.CONTINUE_ON_ERROR:
            await context.abort(_Code.UNIMPLEMENTED, "only CONTINUE_ON_ERROR writes")
        decoded = [self._decode(program, update) for update in request.updates]
        applied = iter(device.write(item for item in decoded if isinstance(item, Update)))
        outcomes = [next(applied) if isinstance(item, Update) else item for item in decoded]
        if any(outcomes):
            status = rpc_status.Status(code=rpc_code.UNKNOWN, message="some updates failed")
            for error in outcomes:
                detail = p4r.Error(canonical_code=error.code, message=str(error)) if error else None
                status.details.add().Pack(detail or p4r.Error())
            details = (("grpc-status-details-bin", status.SerializeToString()),)
            await context.abort(_Code.UNKNOWN, status.message, details)
        return p4r.WriteResponse()

    def _decode(self, program: Program, update: p4r.Update) -> Update | EntryError | None:
        if update.entity.digest_entry.digest_id == DIGEST_ID and self._primary:
            self._primary.wants_volumes = update.type != p4r.Update.DELETE
            for each in self.averages:
                self._primary.tell_volume(each.volume)
            return None
        if (kind := _KINDS.get(update.type)) is None:
            return EntryError("the update has no type")
        try:
            key = program.key(update.entity)
            parameters = () if kind == "delete" else program.parameters(update.entity)
        except EntryError as error:
            return error
        return Update(kind, key, parameters)

    async def Read(
        self, request: p4r.ReadRequest, context: _Context
    ) -> AsyncIterator[p4r.ReadResponse]:
        _, program, device = await self._pipeline(request.device_id, context)
        contents = dict(device.contents)
        for entity in request.entities:
            try:
                keys = self._select(program, entity, list(contents))
            except EntryError as error:
                code = next(code for code in _Code if code.value[0] == error.code)
                await context.abort(code, str(error))
            for start in range(0, len(keys), _ENTITIES_IN_A_REPLY):
                reply = p4r.ReadResponse()
                for key in keys[start : start + _ENTITIES_IN_A_REPLY]:
                    program.encode(reply.entities.add(), key, contents[key])
                yield reply

    def _select(self, program: Program, entity: p4r.Entity, keys: list[Key]) -> list[Key]:
        """In a read, a field that is left at zero matches everything."""
        entry, engine = entity.table_entry, entity.packet_replication_engine_entry
        if entity.HasField("table_entry") and not (entry.match or entry.is_default_action):
            if not entry.table_id:
                return [key for key in keys if key.table != GROUPS]
            table = program.table_name(entry.table_id)
            return [k for k in keys if k.table == table and entry.priority in (0, k.priority)]
        group = engine.multicast_group_entry
        if engine.HasField("multicast_group_entry") and not group.multicast_group_id:
            return [key for key in keys if key.table == GROUPS]
        wanted = program.key(entity)
        return [key for key in keys if key == wanted]

    async def _check_device(self, device_id: int, context: _Context) -> None:
        if device_id != self._device_id:
            await context.abort(_Code.NOT_FOUND, f"this is device {self._device_id}")

    async def _check_primary(self, request: p4r.WriteRequest | _Set, context: _Context) -> None:
        await self._check_device(request.device_id, context)
        if request.role or not self._arbiter.is_primary(U128.decode(request.election_id)):
            await context.abort(_Code.PERMISSION_DENIED, "only the primary client may write")

    async def _pipeline(self, device_id: int, context: _Context) -> Pushed:
        await self._check_device(device_id, context)
        if self.chassis.pushed is None:
            await context.abort(_Code.FAILED_PRECONDITION, "no forwarding pipeline config is set")
        return self.chassis.pushed


def _discard(building: "asyncio.Task[Pushed]") -> None:
    if not building.cancelled() and building.exception() is None:
        building.result().device.loaded.close()

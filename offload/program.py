"""The compiled P4 program, and the translation between its entries and P4Runtime's messages."""

import hashlib
from dataclasses import dataclass
from functools import cache
from importlib import resources

from finsy.proto import p4i, p4r, rpc_code
from google.protobuf import text_format

from wiresift.offload.tables import GROUPS, MATCHING, Key, Parameters
from wiresift.offload.topology import Switch

LAST_GROUP_ID = 32767
LAST_PORT = 511
MAX_REPLICAS = 1024
_INSTANCE = 1 << 16


def replica(port: int, instance: int) -> int:
    """A member of a multicast group. The first instance on a port is the port's own number."""
    return port + (instance - 1) * _INSTANCE


class EntryError(Exception):
    """An entity that the program cannot hold. `code` is the gRPC status for it."""

    def __init__(self, message: str, code: int = rpc_code.INVALID_ARGUMENT) -> None:
        super().__init__(message)
        self.code = code


@dataclass(frozen=True)
class _Table:
    info: p4i.Table
    action: p4i.Action
    has_priority: bool


class Program:
    def __init__(self, p4info: p4i.P4Info, device_config: bytes) -> None:
        self.p4info = p4info
        self.device_config = device_config
        digest = hashlib.sha256(device_config).digest()
        self.cookie = int.from_bytes(digest[:8])
        actions = {action.preamble.id: action for action in p4info.actions}
        self._by_name: dict[str, _Table] = {}
        for info in p4info.tables:
            (ref,) = (ref for ref in info.action_refs if ref.scope != p4i.ActionRef.DEFAULT_ONLY)
            ranged = any(field.match_type == p4i.MatchField.RANGE for field in info.match_fields)
            self._by_name[info.preamble.name] = _Table(info, actions[ref.id], ranged)
        self._by_id = {table.info.preamble.id: table for table in self._by_name.values()}

    def capacities(self, switch: Switch) -> dict[str, int]:
        """The sizes in P4Info, except where the topology states others."""
        sizes = {name: table.info.size for name, table in self._by_name.items()}
        if switch.table_size is not None:
            sizes |= dict.fromkeys(MATCHING, switch.table_size)
        return sizes | {GROUPS: switch.multicast_groups}

    def table_name(self, table_id: int) -> str:
        return self._table(table_id).info.preamble.name

    def encode(self, entity: p4r.Entity, key: Key, parameters: Parameters | None) -> None:
        """Fills in `entity`. Without parameters it only names the entry."""
        if key.table == GROUPS:
            group = entity.packet_replication_engine_entry.multicast_group_entry
            group.multicast_group_id = key.match[0]
            for earlier, port in (divmod(each, _INSTANCE) for each in parameters or ()):
                if port:
                    group.replicas.add(port=_bytes(port), instance=earlier + 1)
                else:  # BMv2 takes port 0 only in the older field.
                    group.replicas.add(egress_port=0, instance=earlier + 1)
            return
        table, entry = self._by_name[key.table], entity.table_entry
        entry.table_id, entry.priority = table.info.preamble.id, key.priority
        values = iter(key.match)
        for field in table.info.match_fields:
            if field.match_type == p4i.MatchField.EXACT:
                entry.match.add(field_id=field.id).exact.value = _bytes(next(values))
            elif (bounds := (next(values), next(values))) != (0, 2**field.bitwidth - 1):
                match = entry.match.add(field_id=field.id).range
                match.low, match.high = map(_bytes, bounds)
        if parameters is not None:
            entry.action.action.action_id = table.action.preamble.id
            for info, value in zip(table.action.params, parameters, strict=True):
                entry.action.action.params.add(param_id=info.id, value=_bytes(value))

    def key(self, entity: p4r.Entity) -> Key:
        if entity.packet_replication_engine_entry.HasField("multicast_group_entry"):
            group = entity.packet_replication_engine_entry.multicast_group_entry.multicast_group_id
            if not 1 <= group <= LAST_GROUP_ID:
                raise EntryError(f"multicast group ids run from 1 to {LAST_GROUP_ID}, not {group}")
            return Key(GROUPS, (group,))
        if not entity.HasField("table_entry"):
            raise EntryError("only table entries and multicast groups", rpc_code.UNIMPLEMENTED)
        entry = entity.table_entry
        table = self._table(entry.table_id)
        name = table.info.preamble.name
        if entry.is_default_action:
            raise EntryError(f"the default action of {name} is const", rpc_code.PERMISSION_DENIED)
        if entry.priority < 0 or bool(entry.priority) != table.has_priority:
            raise EntryError(
                f"{name} takes {'a positive' if table.has_priority else 'no'} priority"
            )
        given = {match.field_id: match for match in entry.match}
        if len(given) < len(entry.match) or given.keys() - {f.id for f in table.info.match_fields}:
            raise EntryError(f"an unknown or repeated match field for {name}")
        values = [
            n for field in table.info.match_fields for n in _match(field, given.get(field.id))
        ]
        return Key(name, tuple(values), entry.priority)

    def parameters(self, entity: p4r.Entity) -> Parameters:
        if entity.HasField("packet_replication_engine_entry"):
            replicas = entity.packet_replication_engine_entry.multicast_group_entry.replicas
            ports = [int.from_bytes(each.port) or each.egress_port for each in replicas]
            pairs = {(port, each.instance) for port, each in zip(ports, replicas, strict=True)}
            if not len(pairs) == len(ports) <= MAX_REPLICAS:
                raise EntryError(f"a group has up to {MAX_REPLICAS} replicas, all different")
            if any(port > LAST_PORT or instance >= _INSTANCE for port, instance in pairs):
                raise EntryError(f"ports run to {LAST_PORT}, and instances to {_INSTANCE - 1}")
            return tuple(sorted(replica(*pair) for pair in pairs))
        wanted = self._table(entity.table_entry.table_id).action
        action = entity.table_entry.action.action
        if action.action_id != wanted.preamble.id:
            raise EntryError(f"the action must be {wanted.preamble.name}")
        given = {param.param_id: param.value for param in action.params}
        if len(action.params) != len(wanted.params):
            raise EntryError(f"{wanted.preamble.name} takes {len(wanted.params)} parameters")
        return tuple(_number(given.get(p.id, b""), p.bitwidth, p.name) for p in wanted.params)

    def _table(self, table_id: int) -> _Table:
        if table_id not in self._by_id:
            raise EntryError(f"no table has the id {table_id}", rpc_code.NOT_FOUND)
        return self._by_id[table_id]


def _match(field: p4i.MatchField, match: p4r.FieldMatch | None) -> tuple[int, ...]:
    if field.match_type == p4i.MatchField.EXACT:
        return (_number(match.exact.value if match else b"", field.bitwidth, field.name),)
    everything = (0, 2**field.bitwidth - 1)
    if match is None:
        return everything
    low, high = (
        _number(end, field.bitwidth, field.name) for end in (match.range.low, match.range.high)
    )
    if low > high or (low, high) == everything:
        raise EntryError(f"the range of {field.name} is empty, or is full and must be left out")
    return low, high


def _number(value: bytes, bits: int, name: str) -> int:
    if not value:
        raise EntryError(f"{name} has no value")
    if (number := int.from_bytes(value)).bit_length() > bits:
        raise EntryError(f"{name} does not fit in {bits} bits", rpc_code.OUT_OF_RANGE)
    return number


def _bytes(number: int) -> bytes:
    return number.to_bytes((number.bit_length() + 7) // 8 or 1)


@cache
def shipped_program() -> Program:
    files = resources.files("wiresift.p4")
    p4info = text_format.Parse((files / "wiresift.p4info.txtpb").read_text("utf-8"), p4i.P4Info())
    return Program(p4info, (files / "wiresift.json").read_bytes())

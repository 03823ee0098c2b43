"""The v1model architecture, as BMv2's simple_switch has it."""

import json
from typing import Any

from wiresift.offload.pipeline import description as fixed
from wiresift.offload.pipeline.actions import NOWHERE, Actions
from wiresift.offload.pipeline.controls import Control
from wiresift.offload.pipeline.description import Description, PipelineError, Table
from wiresift.offload.pipeline.emitter import FULL, ZERO, Emitter, Word, constant
from wiresift.offload.pipeline.fields import Fields
from wiresift.offload.pipeline.parsing import PACKET_BYTES, Parser, deparse
from wiresift.offload.pipeline.tidy import tidied

_UNSUPPORTED = ("header_stacks", "header_unions", "meter_arrays", "extern_instances")
_NOW = Word(fixed.TIME_US, 2**48 - 1)
_OUT_PORT = Word(fixed.OUT_PORT, 511)


def lower(device_config: bytes) -> Description:
    """Raises `PipelineError`."""
    try:
        return _lower(json.loads(device_config))
    except PipelineError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise PipelineError(
            f"the device config is not JSON from p4c-bm2-ss: {error!r:.200}"
        ) from None


def _lower(program: Any) -> Description:
    for part in _UNSUPPORTED:
        if program.get(part):
            raise PipelineError(f"{part.replace('_', ' ')} are not supported")
    fields, tables = Fields(e := Emitter(), program), list[Table]()
    actions = Actions(program, fields)

    def begin(**given: Word) -> None:
        e.put([*map(fields.standard, given)], [*given.values()])

    e.put(e.variables, [ZERO] * len(e.variables))
    e.put([actions.limit], [NOWHERE])
    carried = zip(fixed.CARRIED_IN, actions.carried, strict=False)
    e.put(actions.carried, [Word(slot, each.mask) for slot, each in carried])
    begin(ingress_port=Word(fixed.PORT, 511), packet_length=PACKET_BYTES)
    begin(ingress_global_timestamp=_NOW)
    Parser(program, actions).emit()
    Control(program, "ingress", actions, tables).emit()
    chosen = [e.get(fields.standard(name)) for name in ("mcast_grp", "egress_spec")]
    e.put([Word(fixed.GROUP, FULL), _OUT_PORT], chosen)
    ingress = e.finish()

    begin(egress_port=_OUT_PORT, egress_rid=Word(fixed.INSTANCE, 2**16 - 1), egress_spec=ZERO)
    begin(egress_global_timestamp=_NOW)
    e.put([actions.recirculates], [ZERO])
    Control(program, "egress", actions, tables).emit()
    with e.unless("eq", e.get(fields.standard("egress_spec")), constant(fixed.DROP)):
        for checksum in program["checksums"]:
            actions.update_checksum(checksum)
        leaving = [Word(slot, FULL) for slot in fixed.CARRIED_OUT[: len(actions.carried)]]
        e.put(leaving, [*map(e.get, actions.carried)])
        port = e.select(e.get(actions.recirculates), constant(fixed.RECIRCULATE), _OUT_PORT)
        deparse(program, fields, port, e.get(actions.limit))
    described = tidied(ingress, e.finish(), e.constants)
    return described._replace(tables=tables, registers=actions.registers)

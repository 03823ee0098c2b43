"""A switch's pipelines: the one that forwards, and perhaps one that is being filled."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from finsy.proto import p4i, p4r

from wiresift.offload.pipeline.description import Description, PipelineError
from wiresift.offload.pipeline.lowering import lower
from wiresift.offload.program import Program, shipped_program
from wiresift.offload.switch.device import Device
from wiresift.offload.switch.plane import DROP_ALL, PORT_COUNTS, Plane
from wiresift.offload.tables import MATCHING
from wiresift.offload.topology import Switch


class Pushed(NamedTuple):
    config: p4r.ForwardingPipelineConfig
    program: Program
    device: Device


class Chassis:
    def __init__(self, plane: Plane[Any], switch: Switch, ports: Sequence[int]) -> None:
        self.plane = plane
        self.ports = ports
        self.pushed: Pushed | None = None
        """What reads and writes refer to."""
        self._switch = switch
        self._earlier = {port: [0] * PORT_COUNTS for port in ports}
        self.active = self._device(DROP_ALL)
        plane.activate(self.active.loaded)

    def _device(self, description: Description) -> Device:
        groups = self._switch.multicast_groups
        return Device(description, self.plane.load(description, groups), groups)

    def build(self, config: p4r.ForwardingPipelineConfig) -> Pushed:
        """It blocks. Raises `PipelineError` or `PlaneError`."""
        info, device_config = config.p4info, config.p4_device_config
        if not device_config and info.tables == (shipped := shipped_program()).p4info.tables:
            device_config = shipped.device_config
        description = lower(device_config)
        _check(info, description)
        if (size := self._switch.table_size) is not None:
            sized = [t._replace(size=size) if t.name in MATCHING else t for t in description.tables]
            description = description._replace(tables=sized)
        return Pushed(config, Program(info, device_config), self._device(description))

    def save(self, pushed: Pushed | None) -> None:
        if self.pushed and self.pushed.device is not self.active:
            self.pushed.device.loaded.close()
        self.pushed = pushed

    def commit(self) -> bool:
        """Returns false if nothing was saved."""
        if self.pushed is None or self.pushed.device is self.active:
            return False
        self.plane.activate(self.pushed.device.loaded)
        self._earlier = {port: self.counts(port) for port in self.ports}
        self.active.loaded.close()
        self.active = self.pushed.device
        return True

    def counts(self, port: int) -> list[int]:
        """Since the switch started."""
        recent = self.active.loaded.port_counts(port)
        return [a + b for a, b in zip(self._earlier[port], recent, strict=True)]

    def close(self) -> None:
        self.save(None)
        self.active.loaded.close()


def _check(info: p4i.P4Info, description: Description) -> None:
    actions = {action.preamble.id: action for action in info.actions}
    given = {
        table.preamble.name: (
            [(each.bitwidth, each.match_type) for each in table.match_fields],
            [
                [each.bitwidth for each in actions[ref.id].params] if ref.id in actions else None
                for ref in table.action_refs
                if ref.scope != p4i.ActionRef.DEFAULT_ONLY
            ],
        )
        for table in info.tables
    }
    own = {
        table.name: (
            [(bits, p4i.MatchField.EXACT) for bits in table.exact]
            + [(table.ranged, p4i.MatchField.RANGE)] * bool(table.ranged),
            [list(table.parameters)],
        )
        for table in description.tables
    }
    for name in sorted(given.keys() | own.keys()):
        if given.get(name) != own.get(name):
            raise PipelineError(f"the P4Info and the device config differ on {name!r:.80}")

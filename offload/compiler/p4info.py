"""The P4Info of a compilation. The program's @id annotations make p4c give the same ids."""

from finsy.proto import p4i

from wiresift.offload.compiler.compilation import Compilation
from wiresift.offload.compiler.pipeline import Pipeline
from wiresift.offload.compiler.stages import CODE_BITS

_ACTION, _TABLE = p4i.P4Ids.ACTION << 24, p4i.P4Ids.TABLE << 24
_MATCHES = {"exact": p4i.MatchField.EXACT, "range": p4i.MatchField.RANGE}
# As `p4/compiled.p4.in` declares them.
_BUILT_IN = {
    "advance": [("next", 32)],
    "encode": [("code", CODE_BITS)],
    "deliver": [("port", 9), ("group", 16)],
    "track": [
        *(("cell", 32), ("window", 48), ("operand", 16)),
        *(("least_count", 32), ("most_count", 32), ("least_sum", 64), ("most_sum", 64)),
        *(("least_average", 32), ("above", 1), ("most_average", 32), ("below", 1)),
    ],
}


def action_parameters(pipeline: Pipeline) -> dict[str, list[tuple[str, int]]]:
    """In the order of their ids."""
    return _BUILT_IN | {f"call_{name}": each.parameters for name, each in pipeline.actions.items()}


def describe(compilation: Compilation) -> p4i.P4Info:
    info, tables = p4i.P4Info(pkg_info=p4i.PkgInfo(arch="v1model")), compilation.tables()
    ids, used = {}, {table.action for table in tables}
    for number, (name, parameters) in enumerate(action_parameters(compilation.pipeline).items(), 1):
        ids[name] = _ACTION | number
        if name in used:
            action = info.actions.add(preamble=p4i.Preamble(id=ids[name], name=name, alias=name))
            for index, (parameter, bits) in enumerate(parameters, 1):
                action.params.add(id=index, name=parameter, bitwidth=bits)
    for number, table in enumerate(tables, 1):
        preamble = p4i.Preamble(id=_TABLE | number, name=table.name, alias=table.name)
        added = info.tables.add(preamble=preamble, size=table.size)
        added.action_refs.add(id=ids[table.action])
        for index, (name, bits, match) in enumerate(table.keys, 1):
            added.match_fields.add(id=index, name=name, bitwidth=bits, match_type=_MATCHES[match])
    return info

"""Writes the P4 program of a compilation, for the v1model architecture."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib.resources import files
from string import Template
from textwrap import indent

from wiresift.filters.p4_parser import ACCEPT, State
from wiresift.filters.p4_tokens import SpecError
from wiresift.offload.compiler.compilation import SPLIT_GROUPS, Compilation, Table
from wiresift.offload.compiler.p4info import action_parameters
from wiresift.offload.compiler.pipeline import Action, Part, Pipeline
from wiresift.offload.compiler.stages import CONTROL_STATE, ROOT_STATE, Stages

_KEYWORDS = re.compile(
    "abstract|action|bit|bool|break|const|continue|control|default|else|enum|error|exit|extern|"
    "false|for|header|header_union|if|in|inout|int|match_kind|out|package|parser|return|select|"
    "string|struct|switch|table|this|transition|true|tuple|typedef|value_set|varbit|void"
)


def write_source(compilation: Compilation) -> str:
    pipeline, tables = compilation.pipeline, compilation.tables()
    headers, names = pipeline.headers(), {table.name for table in tables}
    numbers = {name: number for number, name in enumerate(action_parameters(pipeline), 1)}
    keys = [
        f"bit<{query.field.bits + 1}> {part.name}_{level};"
        for part in pipeline.parts
        for level, query in enumerate(part.fields)
    ]
    blocks = {
        "headers": (0, _header_types(pipeline)),
        "members": (1, (f"{name}_h {_name(name)};" for name in headers)),
        "keys": (1, keys),
        "states": (1, _parser(pipeline)),
        "operands": (2, _operands(compilation)),
        "calls": (
            1,
            (_call(pipeline, n, a, numbers[f"call_{n}"]) for n, a in pipeline.actions.items()),
        ),
        "tables": (1, (_table(table, number) for number, table in enumerate(tables, 1))),
        "split": (2, _split(pipeline)),
        "parts": (2, _parts(compilation, names)),
        "egress": (2, _egress(pipeline)),
        "checksum": (2, _checksum(pipeline)),
    }
    filled = {key: _block(lines, depth) for key, (depth, lines) in blocks.items()}
    template = Template((files("wiresift.p4") / "compiled.p4.in").read_text("utf-8"))
    return template.substitute(filled, cells=pipeline.cells if compilation.effects.cells else 1)


def _block(lines: Iterable[str], depth: int = 1) -> str:
    return indent("\n".join(lines), "    " * depth)


def _braced(head: str, lines: Iterable[str]) -> str:
    return f"{head} {{\n{_block(lines)}\n}}"


def _name(name: str) -> str:
    return f"{name}_" if _KEYWORDS.fullmatch(name) else name


def _field(header: str, field: str) -> str:
    return f"hdr.{_name(header)}.{_name(field)}"


def _standard(pipeline: Pipeline, header: str, field: str) -> str:
    return _field(header, pipeline.standard(header, field).name)


def _header_types(pipeline: Pipeline) -> Iterator[str]:
    for name, header in pipeline.headers().items():
        fields = header.fields.values()
        members = (f"{'int' if f.signed else 'bit'}<{f.bits}> {_name(f.name)};" for f in fields)
        yield _braced(f"header {name}_h", members)


def _parser(pipeline: Pipeline) -> Iterator[str]:
    plain, *applications = pipeline.parts
    yield f"state start {{ transition plain_{plain.states[0].name}; }}"
    for state in plain.states:
        if applications and state.name == "udp":
            cases = [
                f"{'default' if a.port is None else a.port}: enter_{a.name};" for a in applications
            ]
            cases += ["default: accept;"] * (applications[0].port is not None)
            select = _braced(f"transition select({_standard(pipeline, 'udp', 'dst')})", cases)
            yield _braced("state plain_udp", ["packet.extract(hdr.udp);", select])
        else:
            yield _state(pipeline, plain, state)
    for number, part in enumerate(applications, 1):
        begin = [f"meta.part = {number};", f"transition {part.name}_{part.states[0].name};"]
        if part.in_mold:
            template = Template((files("wiresift.p4") / "mold_states.p4.in").read_text("utf-8"))
            length = _standard(pipeline, "udp", "length")
            yield template.substitute(
                part=part.name, number=number, udp_length=length, begin=_block(begin)
            ).rstrip()
        else:
            yield _braced(f"state enter_{part.name}", begin)
        yield from (_state(pipeline, part, state) for state in part.states)


def _state(pipeline: Pipeline, part: Part, state: State) -> str:
    lines: list[str] = []
    if state.header and part.in_mold:
        size = pipeline.spec.headers[state.header].bits // 8
        lines += (
            f"verify(meta.left >= {size}, error.PacketTooShort);",
            f"meta.left = meta.left - {size};",
        )
    if state.header:
        lines.append(f"packet.extract(hdr.{_name(state.header)});")
    if state.header == "ipv4":
        lines.append("meta.over_ipv4 = 1;")
    cases = []
    for values, following in state.cases:
        target = ACCEPT if following == ACCEPT else f"{part.name}_{following}"
        if not values:
            break
        cases.append(f"({', '.join(f'{v:#x} &&& {m:#x}' for v, m in values)}): {target};")
    else:
        target = ACCEPT
    keys = ", ".join(f"(bit<{f.bits}>) {_field(header, f.name)}" for header, f in state.keys)
    select = _braced(f"transition select({keys})", [*cases, f"default: {target};"])
    return _braced(
        f"state {part.name}_{state.name}", [*lines, select if cases else f"transition {target};"]
    )


def _operands(compilation: Compilation) -> Iterator[str]:
    for number, (header, field) in enumerate(compilation.effects.operands, 1):
        condition = f"operand == {number} && hdr.{_name(header)}.isValid()"
        yield f"value = {condition} ? (bit<64>) {_field(header, field)} : value;"


def _call(pipeline: Pipeline, name: str, action: Action, number: int) -> str:
    """The body is the specification's, with its constants and types written out."""
    spec, body, lines = pipeline.spec, action.block.body.copy(), ["meta.edited = 1;"]
    words: list[str] = []
    while body:
        word = body.take().text
        if words[-1:] == ["."]:
            word = _name(word)
        elif (member := f"{word}.{body.peek(1).text}") in spec.constants and body.accept("."):
            word = str(spec.constants[member])
            body.take()
        elif word in spec.constants:
            word = str(spec.constants[word])
        elif word in spec.types:
            word = f"{'int' if spec.types[word][1] else 'bit'}<{spec.types[word][0]}>"
        words.append(word)
        if word == ";" or not body:
            lines.append(
                " ".join(words).replace(" . ", ".").replace("+ +", "++").replace(" ;", ";")
            )
            words = []
    parameters = ", ".join(f"bit<{bits}> {each}" for each, bits in action.parameters)
    return _braced(f'@id({number}) @name(".call_{name}") action call_{name}({parameters})', lines)


def _table(table: Table, number: int) -> str:
    keys = " ".join(f'meta.{name}: {match} @name("{name}");' for name, _, match in table.keys)
    lines = [f"key = {{ {keys} }}", f"actions = {{ {table.action}; @defaultonly NoAction; }}"]
    lines += "const default_action = NoAction();", f"size = {table.size};"
    return _braced(f'@id({number}) @name(".{table.name}") table {table.name}', lines)


def _split(pipeline: Pipeline) -> Iterator[str]:
    if not pipeline.splits:
        return
    groups = (
        f"if (hdr.mold.count <= {2 ** (n - 1)}) {{ standard_metadata.mcast_grp = {n}; }}"
        for n in SPLIT_GROUPS
    )
    yield (
        Template((files("wiresift.p4") / "mold_ingress.p4.in").read_text("utf-8"))
        .substitute(
            group="\n        else ".join(groups),
            control=CONTROL_STATE,
            udp_length=_standard(pipeline, "udp", "length"),
            udp_checksum=_standard(pipeline, "udp", "checksum"),
            ip_length=_standard(pipeline, "ipv4", "length"),
        )
        .rstrip()
    )


def _egress(pipeline: Pipeline) -> Iterator[str]:
    if pipeline.splits:
        template = Template((files("wiresift.p4") / "mold_egress.p4.in").read_text("utf-8"))
        yield template.substitute(ip_length=_standard(pipeline, "ipv4", "length")).rstrip()


def _parts(compilation: Compilation, tables: set[str]) -> Iterator[str]:
    plain, *applications = compilation.parts
    for number, stages in enumerate(applications, 1):
        yield _braced(f"if (meta.part == {number})", _part(compilation, stages, tables))
    yield from (
        f"meta.state = {ROOT_STATE};",
        "meta.outcome = 0;",
        *_part(compilation, plain, tables),
    )


def _part(compilation: Compilation, stages: Stages, tables: set[str]) -> Iterator[str]:
    name = stages.part.name
    for level, (header, field, _) in enumerate(stages.part.fields):
        names = (stages.table(level, kind) for kind in ("exact", "range", "otherwise"))
        if not (present := [each for each in names if each in tables]):
            continue
        bits = f"(bit<{field.bits}>) {_field(header, field.name)}"
        bits = f"({bits} ^ {1 << field.bits - 1:#x})" if field.signed else bits
        yield f"if (hdr.{_name(header)}.isValid()) {{ meta.{name}_{level} = 1w1 ++ {bits}; }}"
        if level in stages.codes:
            yield f"meta.code = 0; {stages.table(level, 'code')}.apply();"
        lookup = f"{present.pop()}.apply();"
        while present:
            lookup = f"if (!{present.pop()}.apply().hit) {{ {lookup} }}"
        yield lookup
    for table in sorted(each for each in tables if each.startswith(f"{name}_track_")):
        yield f"meta.passed = 0; {table}.apply();"
        yield f"meta.outcome[{table[-1]}:{table[-1]}] = meta.passed;"
    calls = (f"{name}_call_{action}" for action in compilation.pipeline.actions)
    yield _braced(
        f"if ({name}_leaves.apply().hit)",
        [*(f"{c}.apply();" for c in calls if c in tables), "return;"],
    )


def _checksum(pipeline: Pipeline) -> Iterator[str]:
    if "ipv4" in pipeline.headers():
        with suppress(SpecError):
            checksum, ihl = (_standard(pipeline, "ipv4", each) for each in ("checksum", "ihl"))
            fields = [_field("ipv4", each) for each in pipeline.spec.headers["ipv4"].fields]
            yield f"update_checksum(meta.edited == 1 && hdr.ipv4.isValid() && {ihl} == 5, {{"
            yield _block([",\n".join(each for each in fields if each != checksum)])
            yield f"}}, {checksum}, HashAlgorithm.csum16);"

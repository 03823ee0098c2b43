"""Writes a description as C and compiles it. Only numbers reach the source, never a name."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from importlib.resources import files
from importlib.util import find_spec
from itertools import accumulate
from pathlib import Path
from zlib import crc32

from wiresift.offload.pipeline.description import Description, Op
from wiresift.offload.switch.plane import MAX_FRAME_BYTES, PlaneError

_COMPILE_SECONDS = 120
_FORMS = {
    "move": "{d} = {0};",
    "add": "{d} = {0} + {1};",
    "sub": "{d} = {0} - {1};",
    "mul": "{d} = {0} * {1};",
    "and": "{d} = {0} & {1};",
    "or": "{d} = {0} | {1};",
    "xor": "{d} = {0} ^ {1};",
    "shl": "{d} = {0} << {1};",
    "shr": "{d} = {0} >> {1};",
    "eq": "{d} = below({0} ^ {1}, 1);",
    "lt": "{d} = below({0}, {1});",
    "slice": "{d} = {0} >> {1} & {2};",
    "select": "{d} = {0} ? {1} : {2};",
    "label": "l{label}:;",
    "jump": "goto l{label};",
    "end": "return DONE;",
    "if_eq": "if ({0} == {1}) goto l{label};",
    "if_ne": "if ({0} != {1}) goto l{label};",
    "if_lt": "if ({0} < {1}) goto l{label};",
    "if_ge": "if ({0} >= {1}) goto l{label};",
    # The verifier allows no such loop, so the caller makes it.
    "again": "v[RESUME] = {label} + 1; return AGAIN;",
    "read": "{d} = read_word(packet, {0} + {number});",
    "open": "if (open_output(skb, level, {0}, {1})) return FAILED;",
    "splice": "splice(skb, s, packet, v[LENGTH], {0}, {1}, {2});",
    "write": "write_word(skb, {0} + {number}, {1}, {2});",
}


def key_sizes(description: Description, groups: int) -> dict[int, int]:
    """Tables whose exact keys take as many words share a map. This gives each map's size."""
    sizes = {1: groups}
    for table in description.tables:
        sizes[table.words[0]] = sizes.get(table.words[0], 0) + max(table.size, 1)
    return sizes


def write_source(
    description: Description,
    groups: int,
    arena_words: int,
    indexes: Mapping[int, int],
    cpu_port: int | None,
) -> str:
    """`indexes` has each port's interface."""
    starts = [0, *accumulate(cells * words for cells, words in description.registers)]
    resumed = {op.label for op in description.ingress if op.code == "again"}
    settings = {
        "WORDS": description.words,
        "GROUPS": len(description.tables),
        "KEY_WORDS": 1 + max(key_sizes(description, groups)),
        "ARENA_WORDS": arena_words,
        "REGISTER_WORDS": starts[-1],
        "MAX_FRAME_BYTES": MAX_FRAME_BYTES,
        "PARSER_LOOPS": int(bool(resumed)),
        "CPU_PORT": 1024 if cpu_port is None else cpu_port,
        "INTERFACES": ", ".join(f"[{port}] = {index}" for port, index in indexes.items()),
        "PORT_OF(index)": "".join(f"index == {n} ? {p} : " for p, n in indexes.items())
        + "CPU_PORT",
        "KEY_MAPS": " ".join(
            f"KEY_MAP({n}, {s})" for n, s in key_sizes(description, groups).items()
        ),
        "CRC_TABLE": ", ".join(
            str(crc32(bytes([byte]) + bytes(later)) ^ crc32(bytes(later + 1)))
            for later in range(8)
            for byte in range(256)
        ),
    }
    for name in "ingress", "egress", "save", "restore":
        lines = [f"if (v[RESUME] == {n} + 1) goto l{n};" for n in resumed if name == "ingress"]
        lines += _statements(getattr(description, name), description, starts)
        settings[name.upper()] = " \\\n".join(lines)
    defines = "".join(f"#define {name} {value}\n" for name, value in settings.items())
    return defines + (files(__package__) / "switch.c").read_text("utf-8")


def _statements(ops: Sequence[Op], description: Description, starts: list[int]) -> Iterator[str]:
    constants = description.constants
    for op in ops:
        args = [f"{constants[s]}ull" if s in constants else f"v[{s}]" for s in op.args]
        first = op.out[0] if op.out else 0
        if op.code == "lookup":
            exact, ranged, size = description.tables[op.number].words
            table = f"&keys{exact}, {op.number}, v + {op.args[0]}, {exact}, {ranged}"
            yield f"if (!look_up(s, {table}, v + {first}, {size})) goto l{op.label};"
        elif op.code in ("load", "store"):
            cells, words = description.registers[op.number]
            place = first if op.code == "load" else op.args[1]
            yield f"{op.code}({starts[op.number]}, {cells}, {words}, {args[0]}, v + {place});"
        elif op.code == "crc32":
            yield f"v[{first}] = crc32(v + {op.args[0]}, {op.number});"
        else:
            yield _FORMS[op.code].format(*args, d=f"v[{first}]", number=op.number, label=op.label)


def compile_source(source: str) -> bytes:
    """It blocks, and raises `PlaneError`."""
    if find_spec("ziglang") is None:
        raise PlaneError("the eBPF switch needs its compiler: install Wiresift with its ebpf extra")
    target = f"bpf{'el' if sys.byteorder == 'little' else 'eb'}-freestanding"
    flags = ["-target", target, "-mcpu=v3", "-O2", "-g", "-fno-strict-aliasing", "-w"]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "switch.c").write_text(source, "utf-8")
        caches = dict.fromkeys(("ZIG_GLOBAL_CACHE_DIR", "ZIG_LOCAL_CACHE_DIR"), folder)
        try:
            done = subprocess.run(
                [sys.executable, "-m", "ziglang", "cc", *flags, "-c", "switch.c", "-o", "switch.o"],
                cwd=folder,
                env=os.environ | caches,
                capture_output=True,
                timeout=_COMPILE_SECONDS,
            )
        except subprocess.TimeoutExpired:
            raise PlaneError(f"the pipeline takes over {_COMPILE_SECONDS} s to compile") from None
        if done.returncode:
            cause = done.stderr.decode(errors="replace")
            raise PlaneError(f"the pipeline does not compile to eBPF: {cause:.1000}")
        return Path(folder, "switch.o").read_bytes()

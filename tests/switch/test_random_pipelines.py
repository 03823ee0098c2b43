"""Random specifications, rules and packets give the same frames on BMv2 and on both of ours."""

import os
from contextlib import ExitStack
from random import Random

import pytest

from tests.compiler.applications import ipv4
from tests.compiler.rig import compiled, needs_p4c
from tests.harness.rack import Rack, needs_bmv2, needs_root
from tests.switch.programs import run_p4c
from tests.switch.test_expressions import WIDTHS, edgy
from wiresift.offload.compiler.effects import RuleError
from wiresift.offload.compiler.output import write_directory

pytestmark = [needs_p4c, needs_bmv2, needs_root, pytest.mark.isolated]
FIRST = int(os.environ.get("WIRESIFT_TESTS_FIRST_SEED", "0"))


def random_expression(rng, widths, bits, depth):
    if not depth:
        return f"(bit<{bits}>) {rng.choice(['value', *(f'hdr.h.{name}' for name in widths)])}"
    a, b = (random_expression(rng, widths, bits, rng.randrange(depth)) for _ in range(2))
    forms = [f"({a} {op} {b})" for op in "+-*&|^"]
    return rng.choice([*forms, f"(~ {a})", f"({a} >> {rng.randrange(bits)})"])


def random_spec(rng, widths):
    members = "".join(f"bit<{bits}> {name}; " for name, bits in widths.items())
    body = "".join(
        f"hdr.h.{name} = {random_expression(rng, widths, widths[name], 2)}; "
        for name in rng.sample(sorted(widths), 3)
    )
    exact = rng.sample(sorted(widths), 2)
    pragmas = "".join(f"@pragma query_field{'_exact' * (n in exact)}(h.{n})\n" for n in widths)
    return exact, (
        f"header h_t {{ {members}}}\nheader extra_t {{ bit<24> mark; }}\n"
        f"action edit(bit<16> value) {{ {body} }}\n"
        "action grow(bit<24> mark) { hdr.extra.setValid(); hdr.extra.mark = mark; }\n"
        "action shrink() { hdr.udp.setInvalid(); }\n"
        f"@pragma query_udp_port(h, 4000)\n@pragma query_counter(seen, 600000000)\n{pragmas}"
    )


def random_rules(rng, pools, exact, compilation):
    for _ in range(25):
        tests = [
            f"{name} {rng.choice(['==', '!=', *['<', '>='] * (name not in exact)])} "
            f"{rng.choice(pools[name]) % 2**63}"
            for name in rng.sample(sorted(pools), rng.randint(2, 4))
        ]
        tests += [f"seen > {rng.randrange(9)}"] * (rng.random() < 0.1)
        calls = [f"edit({rng.randrange(2**16)})", "grow(77)", "shrink()", "", "", ""]
        line = f"{' and '.join(tests)}: fwd({rng.randrange(5)}) {rng.choice(calls)}"
        earlier = "\n".join(compilation.lines)
        try:
            compilation = type(compilation)(compilation.pipeline)
            compilation.replace(f"{earlier}\n{line}", "rules")
            compilation.update()
        except RuleError:
            compilation = type(compilation)(compilation.pipeline)
            compilation.replace(earlier, "rules")
            compilation.update()
    return compilation


@pytest.mark.parametrize("seed", range(3))
def test_all_three_agree(tmp_path, seed):
    rng = Random(FIRST + seed)
    widths = {f"f{n}": bits for n, bits in enumerate(rng.choices(WIDTHS, k=5))}
    widths["f5"] = 8 - sum(widths.values()) % 8
    pools = {name: [edgy(rng, min(bits, 63)) for _ in range(3)] for name, bits in widths.items()}
    exact, spec = random_spec(rng, widths)
    write_directory(random_rules(rng, pools, exact, compiled(tmp_path, spec)), tmp_path)
    config, copies = run_p4c(tmp_path), 0

    def random_frame():
        values = {
            name: rng.choice([*pools[name], edgy(rng, bits)]) for name, bits in widths.items()
        }
        digits = "".join(f"{values[name]:0{bits}b}" for name, bits in widths.items())
        frame = ipv4(int(digits, 2).to_bytes(len(digits) // 8) + rng.randbytes(rng.randrange(900)))
        tagged = frame[:12] + b"\x81\x00\x20\x07" + frame[12:]
        return rng.choice([*[frame] * 6, tagged, tagged, frame[: rng.randrange(14, 60)]])

    with ExitStack() as stack:
        racks = [stack.enter_context(Rack(kind)) for kind in ("user", "ebpf", "bmv2")]
        for rack in racks:
            rack.wiresift("load", tmp_path, "--device-config", config)
        for _ in range(30):
            frames = [random_frame() for _ in range(8)]
            wanted = racks[0].exchange(frames, 0)
            copies += (count := sum(map(len, wanted.values())))
            assert [rack.exchange(frames, count) for rack in racks[1:]] == [wanted] * 2
    assert copies > 50

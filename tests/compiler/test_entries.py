"""The entries lead each packet to the ports that its rules name, and are few."""

import operator
from random import Random

import pytest

from tests.compiler.rig import compiled, ports_for
from wiresift.offload import tables
from wiresift.offload.compiler.output import report

SPEC = """
header h_t { bit<16> kind; bit<32> size; int<8> delta; }
@pragma query_field_exact(h.kind)
@pragma query_field(h.size, 32)
@pragma query_field(h.delta)
"""
VALUES = {
    "kind": [0, 1, 2, 3, 500, 65535],
    "size": [0, 1, 2, 99, 100, 101, 2**31, 2**32 - 1],
    "delta": [-128, -1, 0, 1, 127],
}
SIGNS = {"=": operator.eq, "!=": operator.ne, "<=": operator.le, ">=": operator.ge}


def random_condition(rng, fields):
    """Its text and its meaning. Each field is tested once, so that some packet always passes."""
    if len(fields) == 1:
        (field,), signs = fields, list(SIGNS)
        sign, literal = (
            rng.choice(signs[:2] if field == "kind" else signs),
            rng.choice(VALUES[field]),
        )
        return f"{field} {sign} {literal}", lambda packet: SIGNS[sign](packet[field], literal)
    (a, first), (b, second) = (random_condition(rng, each) for each in (fields[:1], fields[1:]))
    if rng.random() < 0.7:
        return f"{a} and {b}", lambda packet: first(packet) and second(packet)
    return f"({a} or {b})", lambda packet: first(packet) or second(packet)


@pytest.mark.parametrize("seed", range(20))
def test_entries_follow_the_rules_through_changes(tmp_path, seed):
    rng, compilation, rules, switch = Random(seed), compiled(tmp_path, SPEC), {}, {}
    for _ in range(12):
        for line in rng.sample(sorted(rules), min(len(rules), rng.randrange(3))):
            del rules[line]
        for _ in range(rng.randrange(5)):
            text, meaning = random_condition(rng, rng.sample(list(VALUES), rng.randint(1, 3)))
            port = rng.randrange(6)
            rules[f"{text}: fwd({port});"] = meaning, port
        compilation.replace("\n".join(rules), "rules")
        tables.apply(switch, compilation.update())
        assert switch == compilation.contents
        assert len(switch) == len(compiled(tmp_path, SPEC, "\n".join(rules)).contents)
        for _ in range(40):
            packet = {field: rng.choice(values) for field, values in VALUES.items()}
            wanted = {port for meaning, port in rules.values() if meaning(packet)}
            assert ports_for(compilation, packet) == wanted
        assert ports_for(compilation, dict.fromkeys(VALUES)) == set()
    compilation.replace("", "rules")
    compilation.update()
    assert compilation.contents == {}


def used(compilation):
    return {
        each["name"]: each["entries"] for each in report(compilation)["tables"] if each["entries"]
    }


def test_equality_needs_no_range_table(tmp_path):
    compilation = compiled(tmp_path, SPEC, "kind = 0: fwd(1)\nkind = 7 and size = 9: fwd(1)")
    assert used(compilation) == {"h_0_kind_exact": 2, "h_1_size_exact": 1, "h_leaves": 1}


def test_overlapping_forwards_share_a_group(tmp_path):
    compilation = compiled(
        tmp_path, SPEC, "size > 10: fwd(1)\nsize > 20: fwd(2)\nsize > 30: fwd(1)"
    )
    assert [v for k, v in compilation.contents.items() if k.table == tables.GROUPS] == [(1, 2)]


def test_a_field_with_few_bounds_gets_a_narrow_code(tmp_path):
    rules = (f"kind = {n} and size > {10 * (n % 20)} and size < 900: fwd({n})" for n in range(100))
    compilation = compiled(tmp_path, SPEC, "\n".join(rules))
    bits = {each["name"]: each["key_bits"] for each in report(compilation)["tables"]}
    assert (bits["h_1_size_code"], bits["h_1_size_range"]) == (33, 32 + 8)
    assert ports_for(compilation, {"kind": 23, "size": 31, "delta": 0}) == {23}
    assert ports_for(compilation, {"kind": 23, "size": 30, "delta": 0}) == set()

"""`wiresift compile` and `wiresift load`, without a switch."""

import json
from xml.etree import ElementTree

import pytest

from tests.compiler.rig import EXAMPLES, compiled
from tests.harness.fabric import loopback
from tests.harness.gateway import wiresift
from wiresift.filters.p4_tokens import SpecError
from wiresift.offload.compiler.effects import RuleError
from wiresift.offload.compiler.output import read_directory, write_directory

MARKET = EXAMPLES / "market-data"
SPEC = (MARKET / "spec.p4").read_text() + "action mark(bit<8> side) { hdr.add_order.side = side; }"


def compile_to(out, rules, spec=MARKET / "spec.p4"):
    result = wiresift("compile", spec, rules, "--out", out, "--json")
    assert (result.returncode, result.stderr) == (0, "")
    return json.loads(result.stdout), {file.name: file.read_bytes() for file in out.iterdir()}


def test_files_as_windows_saves_them_give_the_same_directory(tmp_path):
    report, files = compile_to(tmp_path / "a", MARKET / "rules")
    assert (report["rules"], report["register_cells"]) == (4, 1)
    assert report["entries"] == files["entries.txtpb"].count(b"INSERT")
    assert report["multicast_groups"] == files["groups.txtpb"].count(b"INSERT")
    assert "add_order.price" in ElementTree.fromstring(files["diagram.svg"]).itertext()
    for name in "rules", "spec.p4":
        (tmp_path / name).write_text((MARKET / name).read_text().replace("\n", " \r\n"), "utf-16")
    assert compile_to(tmp_path / "b", tmp_path / "rules", tmp_path / "spec.p4") == (report, files)


@pytest.mark.parametrize("rules", sorted(EXAMPLES.glob("*/rules")), ids=lambda p: p.parent.name)
def test_a_directory_reads_back(tmp_path, rules):
    compilation = compiled(tmp_path, rules.with_name("spec.p4").read_text(), rules.read_text())
    write_directory(compilation, tmp_path)
    assert read_directory(tmp_path)[1] == compilation.contents != {}


@pytest.mark.parametrize(
    ("rules", "cause"),
    [
        ("price > 1", "rules:1: a rule is a condition, a colon and actions"),
        ("\nprise > 1: fwd(1)", "rules:2: .*prise is no query field"),
        ("stock > 'A': fwd(1)", "declared exact"),
        ("stock = GOOGL: fwd(1)", "quotes"),
        ("stock = 'NINE CHAR': fwd(1)", "holds 8 characters"),
        ("price = 4294967296: fwd(1)", "no value of add_order.price"),
        ("price > 2 and price < 1: fwd(1)", "no packet can pass"),
        ("price > 1: fwd(510)", "ports from 0 to 509"),
        ("price > 1: fdw(1)", "there is no action"),
        ("price > 1: mark(256)", "does not fit in 8 bits"),
        ("price > 1: mark(1)\nprice > 2: mark(2)", "with different effects"),
        ("avg(price) > 1.5: fwd(1)", "whole number"),
        ("\n".join(f"minute > {n}: fwd(1)" for n in range(5)), "more than 4 rules with windows"),
    ],
)
def test_a_wrong_rule_is_named(tmp_path, rules, cause):
    with pytest.raises(RuleError, match=cause):
        compiled(tmp_path, SPEC, rules)


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("header h_t { bit<8> a; }", "no field can be tested"),
        ("header h_t { bit<8> a; }\n@pragma query_field(h.b)", "spec.p4:2"),
        ("header h_t { bit<8> a; }\n@pragma query_field(h.a, 16)", "8"),
        (SPEC + "\n@pragma query_count(a, 1)", "there is no query_count"),
        (SPEC + "\naction fwd() {}", "built in"),
        ('#include "absent.p4"', "absent.p4"),
    ],
)
def test_a_wrong_specification_is_named(tmp_path, spec, cause):
    with pytest.raises(SpecError, match=cause):
        compiled(tmp_path, spec)


def test_load_names_what_stands_in_its_way(tmp_path):
    def failure(*args):
        result = wiresift("load", tmp_path, "--device-config", MARKET / "rules", *args)
        assert result.returncode == 1
        assert "Traceback" not in result.stderr
        return result.stderr

    assert "--p4runtime" in failure()
    assert "report.json" in failure("--p4runtime", address := loopback())
    compile_to(tmp_path, MARKET / "rules")
    assert "cannot load the switch" in failure("--p4runtime", address)
    (tmp_path / "entries.txtpb").write_text("updates {")
    assert "compile it again" in failure("--p4runtime", address)

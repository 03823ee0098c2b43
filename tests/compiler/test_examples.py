"""The examples, compiled by p4c and run on BMv2 and on both of our data planes."""

import dpkt
import pytest
from finsy.proto import p4i
from google.protobuf import text_format

from tests.compiler import applications
from tests.compiler.rig import EXAMPLES, compile_example, needs_p4c, rules_of
from tests.feed import rig as feeds
from tests.harness.gateway import WIRESIFT, eventually, wiresift
from tests.harness.rack import Rack, needs_bmv2, needs_root
from tests.harness.shared import shared
from tests.switch.programs import run_p4c

pytestmark = [needs_p4c, needs_bmv2, needs_root, pytest.mark.isolated]


def check_on_each_switch(out, cases):
    config = run_p4c(out)
    for kind in "bmv2", "user", "ebpf":
        with Rack(kind) as rack:
            rack.wiresift("load", out, "--device-config", config)
            rack.check(cases)


@pytest.mark.parametrize("name", sorted(each.parent.name for each in EXAMPLES.glob("*/spec.p4")))
def test_an_example_forwards_the_right_packets(tmp_path, name):
    check_on_each_switch(out := compile_example(name, tmp_path), [*applications.CASES[name]()])
    theirs, ours = (
        text_format.Parse((out / file).read_text(), p4i.P4Info())
        for file in ("p4c.txtpb", "program.p4info.txtpb")
    )
    assert described(ours) == described(theirs)


def described(info):
    actions = {each.preamble.id: (each.preamble.name, [*each.params]) for each in info.actions}
    return {
        each.preamble.id: (each.size, [*each.match_fields], actions[each.action_refs[0].id])
        for each in info.tables
    }


def test_captures_are_split_and_filtered_as_itchfeed_reads_them(tmp_path):
    frames = [applications.ipv4(each, 26477) for each in feeds.packets(feeds.day(60), 12)]
    for file in shared("itch/*.pcap"):
        with file.open("rb") as capture:
            frames += (frame for _, frame in dpkt.pcap.Reader(capture))
    # Some captures have had their ports blanked.
    frames = [applications.to_port(each, 26477) for each in frames]
    (spec := tmp_path / "spec.p4").write_text(
        f'#include "{EXAMPLES.parent}/p4/itch.p4"\n@pragma query_moldudp64(Itch, 26477)\n'
        "@pragma query_field_exact(itch.type)\n@pragma query_field(itch.locate)\n"
        "@pragma query_field(add_order.stock)\n@pragma query_field(add_order.price)\n"
        "@pragma query_field(order_cancel.shares)\n"
    )
    (rules := tmp_path / "rules").write_text(
        'type != "A": fwd(1);\nlocate > 4000: fwd(2);\n'
        'stock >= "G" and price > 500000: fwd(3);\nshares >= 100: fwd(4);'
    )

    def ports_of(message):
        kind = message.message_type
        tests = {
            1: kind != b"A",
            2: message.stock_locate > 4000,
            3: kind == b"A" and message.stock >= b"G" and message.price > 500_000,
            4: kind == b"X" and message.cancelled_shares >= 100,
        }
        return [port for port, passes in tests.items() if passes]

    assert wiresift("compile", spec, rules, "--out", tmp_path / "out").returncode == 0
    cases = [applications.split(frame, ports_of) for frame in frames]
    assert {port for _, wanted in cases for port in wanted} >= {1, 2, 3}
    check_on_each_switch(tmp_path / "out", cases)


def test_a_watched_file_writes_only_the_difference(tmp_path):
    with Rack("bmv2") as rack:
        rules, log = rules_of("ip", tmp_path), tmp_path / "log"
        command = ["compile", EXAMPLES / "ip/spec.p4", rules, "--out", tmp_path / "out", "--watch"]
        with log.open("w") as output:
            rack.start(*WIRESIFT, *command, "--p4runtime", rack.address, stderr=output)
        eventually(lambda: "Loaded" in log.read_text())
        sound = rules.read_text()
        rules.write_text(sound + "ipv4.dst = 10.0.0.4 fwd(1)")
        eventually(lambda: "rules:6: a rule is" in log.read_text())
        rack.check(applications.ip())
        rules.write_text(sound + "ipv4.dst = 10.0.0.4: fwd(1)")
        eventually(lambda: "1 inserted, 0 modified, 0 deleted" in log.read_text())
        rack.check([applications.to(applications.ipv4(dst="10.0.0.4"), 1)])

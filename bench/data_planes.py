"""What a packet costs BMv2, the user-space switch and the eBPF switch. It needs root."""

import shutil
import sys
from collections import defaultdict
from contextlib import ExitStack
from typing import NamedTuple

from bench.frame import Effort, Report, check, main
from bench.planes import switches, traffic
from tests.harness import namespace

FEW, MANY, FABRIC = "INT, 100 filters", "INT, 100,000 filters", "Records, 100 filters"
OURS = ("User space on UDP", "User space on veth", "eBPF")
TURNS = 10


class Contender(NamedTuple):
    switch: switches.Wired
    alone: switches.Wired
    """The same sender, with nothing at the other end."""
    packets: int = 5000
    burst: int = 128
    pause_s: float = 0.0006

    def turn(self, frames: list[bytes]) -> float:
        load = frames[: self.packets], self.burst, self.pause_s
        return self.switch.send(*load) - self.alone.send(*load)


def contenders(stack: ExitStack, load: traffic.Traffic, with_bmv2: bool) -> dict[str, Contender]:
    start, envelope = stack.enter_context, load.frames(100)[0][:42]
    veth = start(switches.unplugged("none"))
    udp = start(switches.over_udp(None, envelope, plugged=False))
    found = {}
    for suffix, program in ("", load), (", bare", None):
        on_veth, ebpf = (f"{kind}{len(suffix)}" for kind in "ue")
        found[OURS[0] + suffix] = Contender(start(switches.over_udp(program, envelope)), udp)
        found[OURS[1] + suffix] = Contender(start(switches.user(on_veth, program)), veth)
        found[OURS[2] + suffix] = Contender(start(switches.kernel(ebpf, program)), veth)
    found[f"{OURS[1]}, unbatched"] = Contender(start(switches.user("one", load, batch=1)), veth)
    if with_bmv2:
        found["BMv2"] = Contender(start(switches.bmv2(load)), veth, 400, 16, 0.003)
    return dict(sorted(found.items()))


def costs(load: traffic.Traffic, effort: Effort, *, with_bmv2: bool) -> dict[str, list[float]]:
    """In ns for each packet. The switches take short turns, so that all meet the same noise."""
    found = defaultdict(list)
    with ExitStack() as stack:
        every = contenders(stack, load, with_bmv2)
        for _ in effort.rounds:
            turns = [load.frames(5000) for _ in effort.repeat(TURNS)]
            before = {name: each.switch.arrived() for name, each in every.items()}
            spent = [{name: each.turn(frames) for name, each in every.items()} for frames in turns]
            for name, each in every.items():
                arrived = [b - a for a, b in zip(before[name], each.switch.arrived(), strict=True)]
                shares = [1, 0] if name.endswith("bare") else [0.5, 0.5]
                for count, share in zip(arrived, shares, strict=True):
                    sent = share * len(turns) * each.packets
                    check(0.9 * sent <= count <= 1.01 * sent, f"{name} gave {arrived}")
                found[name].append(sum(turn[name] for turn in spent) / sum(arrived) * 1e9)
    return found


def measure(effort: Effort) -> Report:
    for program in "simple_switch_grpc", "p4c-bm2-ss":
        check(shutil.which(program), f"{program} is not on PATH")
    report, ns = Report("CPU time for each packet through a switch", plotted=[FEW, FABRIC]), {}
    loads = {FEW: traffic.telemetry(100), MANY: traffic.telemetry(effort.size(100_000))}
    for title, load in (loads | {FABRIC: traffic.fabric()}).items():
        for name, samples in costs(load, effort, with_bmv2=title != MANY).items():
            ns[title, name] = report.add(title, "ns", name, samples)
    for name in OURS:
        for title in FEW, FABRIC:
            own, least = ns[title, name], ns[title, f"{name}, bare"]
            report.at_least(f"{title}: {name}, its rate over BMv2's", ns[title, "BMv2"] / own, 20)
            report.at_least(f"{title}: {name}, its rate over a bare one's", least / own, 0.8)
        report.at_most(f"{name}: 100,000 filters over 100", ns[MANY, name] / ns[FEW, name], 1.5)
    return report


if __name__ == "__main__":
    if not namespace.is_inside():
        sys.exit(namespace.run_inside("-m", __spec__.name, *sys.argv[1:]))
    namespace.set_up()
    main(measure)

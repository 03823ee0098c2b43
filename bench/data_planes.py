"""What a packet costs BMv2, the user-space switch and the eBPF switch. It needs root."""

import shutil
import sys
from collections import defaultdict
from contextlib import ExitStack

from bench.frame import Effort, Report, check, main
from bench.planes import switches, traffic
from tests.harness import namespace

PACKETS, BMV2_PACKETS = 200_000, 8000
FEW, MANY, FABRIC = "INT, 100 filters", "INT, 100,000 filters", "Records, 100 filters"
OURS = {"User space": switches.user, "eBPF": switches.kernel}


def costs(load: traffic.Traffic, effort: Effort, *, with_bmv2: bool) -> dict[str, list[float]]:
    """In ns for each packet. The switches take turns, and the sender's own cost is taken off."""
    found = defaultdict(list)
    with ExitStack() as stack:
        alone = stack.enter_context(switches.unplugged("none"))
        wired = {"User space, unbatched": switches.user("single", load, batch=1)}
        for name, start in OURS.items():
            wired |= {name: start(name[0], load), f"{name}, bare": start(f"{name[0]}bare", None)}
        wired |= {"BMv2": switches.bmv2(load)} if with_bmv2 else {}
        wired = {name: stack.enter_context(each) for name, each in wired.items()}
        for _ in effort.repeat(7):
            fresh = load.frames(effort.size(PACKETS))
            for name, each in wired.items():
                frames = fresh[:BMV2_PACKETS] if name == "BMv2" else fresh
                sender, _ = each._replace(name=alone.name, pids=()).send(frames)
                spent, arrived = each.send(frames)
                shares = [1, 0] if name.endswith("bare") else [0.5, 0.5]
                for count, share in zip(arrived, shares, strict=True):
                    check(0.98 * share <= count / len(frames) <= share, f"{name} gave {arrived}")
                found[name].append((spent - sender) / sum(arrived) * 1e9)
                found["The sender"] += [sender / len(frames) * 1e9] * (name == "eBPF")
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
            report.at_least(f"{title}: {name}'s rate over BMv2's", ns[title, "BMv2"] / own, 20)
            report.at_least(f"{title}: {name}'s rate over a bare one's", least / own, 0.8)
        report.at_most(f"{name}: 100,000 filters over 100", ns[MANY, name] / ns[FEW, name], 1.5)
    return report


if __name__ == "__main__":
    if not namespace.is_inside():
        sys.exit(namespace.run_inside("-m", __spec__.name, *sys.argv[1:]))
    namespace.set_up()
    main(measure)

"""What each technique of the PISCES paper is worth in the user-space switch, without any I/O."""

import struct
from collections import defaultdict

from bench.frame import Effort, Report, check, cpu_seconds, main
from bench.planes import traffic, variants
from bench.planes.switches import activate, bare
from bench.planes.traffic import IN_PORT, OUT_PORTS
from wiresift.native.switch import Switch
from wiresift.offload.pipeline.lowering import lower
from wiresift.offload.switch.user_plane import UserPlane
from wiresift.offload.tables import Key

PACKETS, BURST = 200_000, 64
VARIANTS = {
    "As it is": lower,
    "Parsing every field": variants.parsing_every_field,
    "Rebuilding each packet": variants.rebuilding_packets,
    "No checksum at all": variants.without_checksums,
}
# The words that the INT program tests: the type and version, the protocol, the port and the report.
FLOW = (12, 20, 36, 42)


def cached(load: traffic.Traffic, frames: list[bytes]) -> UserPlane:
    """Every packet hits."""
    keys = [tuple(struct.unpack_from(">Q", each, at)[0] for at in FLOW) for each in frames]
    flows = {Key("flows", key): (OUT_PORTS[n % 2],) for n, key in enumerate(keys)}
    plane = UserPlane(Switch())
    activate(plane, load._replace(contents=flows), variants.flow_cache(FLOW, len(flows)))
    return plane


def costs(load: traffic.Traffic, effort: Effort, *, cache: bool) -> dict[str, list[float]]:
    planes = {name: UserPlane(Switch()) for name in ("Bare", *VARIANTS)}
    planes["Bare"].activate(bare(OUT_PORTS[0]))
    for name, make in VARIANTS.items():
        activate(planes[name], load, make(load.program.device_config))
    found = defaultdict(list)
    for _ in effort.repeat(7):
        frames = load.frames(effort.size(PACKETS))
        bursts = [frames[at : at + BURST] for at in range(0, len(frames), BURST)]
        if cache:
            planes["A flow cache that always hits"] = cached(load, frames)
        for name, plane in planes.items():
            copies = []

            def work(process=plane.switch.process, bursts=bursts, copies=copies) -> None:
                copies.extend(len(process(IN_PORT, burst)) for burst in bursts)

            found[name].append(cpu_seconds(work) / len(frames) * 1e9)
            check(sum(copies) == len(frames), f"{name} lost packets")
    return found


def measure(effort: Effort) -> Report:
    report = Report("CPU time for each packet in the user-space pipeline")
    for title, load in (
        ("INT, 100 filters", traffic.telemetry(100)),
        ("INT, 100,000 filters", traffic.telemetry(effort.size(100_000))),
        ("Records, 100 filters", traffic.fabric()),
    ):
        for name, samples in costs(load, effort, cache=title.startswith("INT")).items():
            report.add(title, "ns", name, samples)
    return report


if __name__ == "__main__":
    main(measure)

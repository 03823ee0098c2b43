"""CPU time and memory, of this process and of others. Linux only."""

import math
import time
from collections.abc import Callable, Sequence
from pathlib import Path


def cpu_seconds(work: Callable[[], object]) -> float:
    """What `work` costs this process, over all its threads."""
    start = time.process_time()
    work()
    return time.process_time() - start


class CpuMeter:
    """User and system time of running processes, over all their threads, since it was made.

    meter = CpuMeter(origin=pid, edges=[pid, pid]); ...; meter.read()["edges"]
    """

    def __init__(self, **processes: int | Sequence[int]) -> None:
        self._processes = {
            name: [pids] if isinstance(pids, int) else pids for name, pids in processes.items()
        }
        self._start = self._totals()

    def read(self) -> dict[str, float]:
        return {name: total - self._start[name] for name, total in self._totals().items()}

    def _totals(self) -> dict[str, float]:
        # The ids that clock_getcpuclockid(3) gives. These count nanoseconds, where /proc has ticks.
        return {
            name: sum(time.clock_gettime(~pid << 3 | 2) for pid in pids)
            for name, pids in self._processes.items()
        }


def resident_bytes(pid: int, kind: str = "VmRSS") -> int:
    """`kind` is a line of /proc/PID/status: VmHWM is the peak, and RssAnon leaves out files."""
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition(f"\n{kind}:")[2].split()[0]) * 1024


def percentile(values: Sequence[float], percent: float) -> float:
    """By nearest rank, so always a value that was seen."""
    return sorted(values)[max(math.ceil(len(values) * percent / 100), 1) - 1]

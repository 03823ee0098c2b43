"""The hardware and the versions behind a result."""

import importlib.metadata
import os
import platform
import re
import subprocess
from pathlib import Path

ROOT = Path(__file__).parents[2]


def describe() -> dict[str, str]:
    cpu = dict(re.findall(r"^(.+?)\s*: (.*)$", Path("/proc/cpuinfo").read_text(), re.MULTILINE))
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    pom = (ROOT / "tests/harness/jvm/pom.xml").read_text()
    return {
        "cpu": f"{cpu.get('model name', platform.machine())}, family {cpu.get('cpu family')}, "
        f"model {cpu.get('model')}, {cpu.get('cpu MHz')} MHz",
        "cores": str(len(os.sched_getaffinity(0))),
        "memory": f"{memory / 2**30:.0f} GiB",
        "kernel": f"{platform.system()} {platform.release().partition('-')[0]}",
        "python": f"{platform.python_implementation()} {platform.python_version()}",
        "rust": _first_line("rustc", "--version"),
        "java": _first_line("java", "--version"),
        "kafka": pom.partition("<kafka.version>")[2].partition("<")[0],
        "confluent-kafka": importlib.metadata.version("confluent-kafka"),
        "commit": _first_line("git", "describe", "--always", "--dirty"),
    }


def _first_line(*command: str) -> str:
    try:
        output = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    except OSError:
        output = ""
    return output.partition("\n")[0] or "unknown"

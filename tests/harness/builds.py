"""Builds other people's software on first use, into a cache that outlives the clone."""

import fcntl
import hashlib
import os
import shutil
import subprocess
from pathlib import Path

import pytest

HOW_TO_INSTALL = {
    "prometheus": "Prometheus",
    "promtool": "Prometheus",
    "java": "a JDK, 17 or later (Debian: default-jdk-headless)",
    "javac": "a JDK, 17 or later (Debian: default-jdk-headless)",
    "mvn": "Maven (Debian: maven)",
    "go": "Go, in the version that tests/compat/drivers/go/go.mod names",
    "node": "Node.js 18 or later (Debian: nodejs)",
    "npm": "npm (Debian: npm)",
    "kcat": "kcat (Debian: kcat)",
    "cc": "a C compiler (Debian: gcc)",
}

BUILD_TIMEOUT_S = 900


def require(*programs):
    """Skip the test if a program is missing. In CI a skip would hide a gap, so fail there."""
    for program in programs:
        if shutil.which(program) is None:
            give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
            give_up(f"{program} is not on PATH: install {HOW_TO_INSTALL[program]}")


def built(name, sources, command):
    """Return a directory with a copy of the files `sources`, in which `command` has succeeded.

    The directory is named after its inputs, so an edit builds anew and clones share the result.
    """
    digest = hashlib.sha256(repr(command).encode())
    for source in sorted(sources):
        digest.update(source.name.encode() + b"\0" + source.read_bytes())
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "wiresift-tests"
    cache.mkdir(parents=True, exist_ok=True)
    directory = cache / f"{name}-{digest.hexdigest()[:16]}"
    finished = directory / ".finished"

    with (cache / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not finished.exists():
            shutil.rmtree(directory, ignore_errors=True)
            directory.mkdir()
            for source in sources:
                shutil.copy(source, directory)
            _run(command, directory)
            finished.touch()
    return directory


def _run(command, directory):
    result = subprocess.run(
        command,
        cwd=directory,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=BUILD_TIMEOUT_S,
    )
    if result.returncode != 0:
        pytest.fail(f"{command[0]} failed in {directory}:\n{result.stdout}", pytrace=False)

"""Ports that no other test, in any process, will take."""

import fcntl
import os
import random
import socket
import tempfile
from itertools import product
from pathlib import Path

# Below the ephemeral range, so that no outgoing connection takes a port while its server restarts.
PORTS = range(10_240, 32_000)
_claims = []


def free_port(count=1):
    """The first of `count` ports that are free for TCP and UDP, and ours from now on."""
    folder = Path(tempfile.gettempdir(), f"wiresift-test-ports-{os.getuid()}")
    folder.mkdir(exist_ok=True)
    if not _claims:
        _claims.append((folder / "claims").open("ab"))
    while True:
        port = random.SystemRandom().choice(PORTS)
        ports = range(port, port + count)
        try:
            fcntl.lockf(_claims[0], fcntl.LOCK_EX | fcntl.LOCK_NB, count, port)
            for kind, each in product((socket.SOCK_STREAM, socket.SOCK_DGRAM), ports):
                with socket.socket(type=kind) as probe:
                    probe.bind(("127.0.0.1", each))
        except OSError:
            continue
        if not any(each in _claims for each in ports):
            _claims.extend(ports)
            return port

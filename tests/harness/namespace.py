"""A network namespace of the test's own. It has no name, and vanishes with its last user."""

import ctypes
import os
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from tests.harness.gateway import DEADLINE_SECONDS

_CLONE_NEWNET, _EVERY_PROTOCOL = 0x40000000, 3
_SOL_PACKET, _AUXDATA, _IGNORE_OUTGOING, _RCVBUFFORCE = 263, 8, 23, 33


class Namespace(ExitStack):
    """One thread lives in it, and so do the sockets and processes which that thread makes."""

    def __init__(self):
        super().__init__()
        self._thread = self.enter_context(ThreadPoolExecutor(1))
        self.call(_unshare)
        self.run("ip", "link", "set", "lo", "up")

    def call(self, function, *args, **options):
        return self._thread.submit(function, *args, **options).result()

    def run(self, *command, check=True):
        options = {"capture_output": True, "text": True, "timeout": 2 * DEADLINE_SECONDS}
        done = self.call(subprocess.run, list(map(str, command)), **options)
        assert not (check and done.returncode), done.stdout + done.stderr
        return done

    def start(self, *command, **options):
        process = self.enter_context(self.call(subprocess.Popen, [*map(str, command)], **options))
        self.callback(process.kill)
        return process

    def listens(self, port):
        with self.call(socket.socket) as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    def cable(self, port):
        """Makes the interface portN, and returns a raw socket at its far end."""
        self.run("ip", "link", "add", f"host{port}", "type", "veth", "peer", "name", f"port{port}")
        for end in ("host", "port"):
            self.run("ip", "link", "set", f"{end}{port}", "up")
        raw = self.enter_context(self.call(socket.socket, socket.AF_PACKET, socket.SOCK_RAW))
        raw.setsockopt(_SOL_PACKET, _AUXDATA, 1)
        raw.setsockopt(_SOL_PACKET, _IGNORE_OUTGOING, 1)
        raw.setsockopt(socket.SOL_SOCKET, _RCVBUFFORCE, 16 << 20)
        raw.bind((f"host{port}", _EVERY_PROTOCOL))
        return raw


def receive_frame(raw):
    """With the VLAN tag that the kernel has taken out of it."""
    frame, ((_, _, told),), _, _ = raw.recvmsg(9000, 64)
    if told[0] & 0x10:
        return frame[:12] + told[19:17:-1] + told[17:15:-1] + frame[12:]
    return frame


def _unshare():
    if ctypes.CDLL(None, use_errno=True).unshare(_CLONE_NEWNET):
        cause = os.strerror(ctypes.get_errno())
        raise PermissionError(f"this test makes a network namespace, so run it as root: {cause}")
    # Otherwise the kernel sends packets of its own on each new interface.
    if (setting := Path("/proc/sys/net/ipv6/conf/default/disable_ipv6")).exists():
        setting.write_text("1")

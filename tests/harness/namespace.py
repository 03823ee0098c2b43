"""Interfaces for tests that are marked `isolated`, and so have a network namespace of their own."""

import os
import socket
import subprocess
import sys
from pathlib import Path

_INSIDE = "WIRESIFT_TESTS_ARE_ISOLATED"
_UNSHARE = ["unshare", "--net", *(["--map-root-user"] if os.geteuid() else [])]
_EVERY_PROTOCOL, _SOL_PACKET, _AUXDATA, _IGNORE_OUTGOING = 3, 263, 8, 23


def is_inside():
    return _INSIDE in os.environ


def run_inside(*args, cwd=None):
    """Runs Python in a new namespace, which has no name and vanishes with its processes."""
    command = [*_UNSHARE, sys.executable, *args]
    return subprocess.run(command, cwd=cwd, env=os.environ | {_INSIDE: "1"}).returncode


def set_up():
    assert not run("ip link show up"), "this is not a new network namespace"
    run("ip link set lo up")
    # Otherwise the kernel sends packets of its own, and distrusts those of one host to another.
    for name, value in (
        ("ipv6/conf/default/disable_ipv6", 1),
        *((f"ipv4/conf/{each}/rp_filter", 0) for each in ("all", "default")),
    ):
        if (file := Path("/proc/sys/net", name)).exists():
            file.write_text(str(value))


def run(command):
    assert is_inside()
    return subprocess.run(command.split(), check=True, capture_output=True, text=True).stdout


def cable(near, far):
    run(f"ip link add {near} type veth peer name {far}")
    for end in near, far:
        run(f"ethtool --offload {end} tx off tso off gso off gro off")
        run(f"ip link set {end} up")


def raw_socket(interface):
    raw = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
    raw.setsockopt(_SOL_PACKET, _AUXDATA, 1)
    raw.setsockopt(_SOL_PACKET, _IGNORE_OUTGOING, 1)
    raw.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 16 << 20)
    raw.bind((interface, _EVERY_PROTOCOL))
    return raw


def receive_frame(raw):
    """With the VLAN tag that the kernel has taken out of it."""
    frame, ((_, _, told),), _, _ = raw.recvmsg(10_000, 64)
    if told[0] & 0x10:
        return frame[:12] + told[19:17:-1] + told[17:15:-1] + frame[12:]
    return frame


def listens(address):
    with socket.socket() as probe:
        host, port = address.split(":")
        return probe.connect_ex((host, int(port))) == 0

"""Packet sockets on the interfaces that a topology names."""

import socket
import struct

from wiresift.offload.switch.plane import PlaneError

_EVERY_PROTOCOL = 3
_SOL_PACKET, _ADD_MEMBERSHIP, _AUXDATA, _IGNORE_OUTGOING, _PROMISCUOUS = 263, 1, 8, 23, 1
# The kernel caps it at net.core.rmem_max and wmem_max.
_BUFFER_BYTES = 8 << 20


def index_of(name: str) -> int:
    try:
        index = socket.if_nametoindex(name)
    except (OSError, ValueError):
        known = ", ".join(name for _, name in socket.if_nameindex())
        raise PlaneError(f"there is no interface {name!r}; there are {known:.300}") from None
    if index == 1:
        raise PlaneError("the loopback interface cannot be a port")
    return index


def open_interface(name: str, *, reading: bool) -> socket.socket:
    """The interface is promiscuous for as long as the socket is open."""
    index = index_of(name)
    try:
        raw = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    except PermissionError:
        raise PlaneError("a switch on interfaces needs root, or CAP_NET_RAW") from None
    raw.setsockopt(_SOL_PACKET, _ADD_MEMBERSHIP, struct.pack("iHH8x", index, _PROMISCUOUS, 0))
    if reading:
        for option in _AUXDATA, _IGNORE_OUTGOING:
            raw.setsockopt(_SOL_PACKET, option, 1)
        for option in socket.SO_RCVBUF, socket.SO_SNDBUF:
            raw.setsockopt(socket.SOL_SOCKET, option, _BUFFER_BYTES)
        raw.bind((name, _EVERY_PROTOCOL))
    return raw

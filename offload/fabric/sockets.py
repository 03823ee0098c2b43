"""Opens the UDP sockets that the native loops read and write."""

import socket
from contextlib import suppress

from wiresift.offload.topology import Address, TopologyError

# The kernel caps these at net.core.rmem_max and wmem_max.
_BUFFER_BYTES = 8 << 20
_UDP_GRO = 104


def open_socket(address: Address, *, batched: bool = True) -> socket.socket:
    """One read of a `batched` socket may give many datagrams."""
    udp = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        udp.bind(address)
    except OSError as error:
        udp.close()
        raise TopologyError(f"cannot take datagrams on {address}: {error.strerror}") from None
    udp.setblocking(False)
    udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
    udp.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER_BYTES)
    with suppress(OSError):  # Before Linux 5.0 each datagram takes a call of its own.
        udp.setsockopt(socket.IPPROTO_UDP, _UDP_GRO, batched)
    return udp

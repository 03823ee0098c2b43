"""Reads the UDP datagrams of a pcap or pcapng capture, and notices a cut or damaged file."""

import struct
from collections.abc import Callable, Iterator
from typing import NamedTuple

MAX_BLOCK_BYTES = 16 << 20

# Each byte order has a magic number for microseconds and one for nanoseconds.
_PCAP = {
    b"\xa1\xb2\xc3\xd4": ">",
    b"\xd4\xc3\xb2\xa1": "<",
    b"\xa1\xb2\x3c\x4d": ">",
    b"\x4d\x3c\xb2\xa1": "<",
}
_SECTION = b"\n\r\r\n"
_BYTE_ORDERS = {b"\x1a\x2b\x3c\x4d": ">", b"\x4d\x3c\x2b\x1a": "<"}
_INTERFACE, _SIMPLE_PACKET, _ENHANCED_PACKET = 1, 3, 6

# For each link type, where its EtherType is and where its payload starts.
_LINKS = {
    0: (None, 4),  # BSD loopback
    1: (12, 14),  # Ethernet
    101: (None, 0),  # Raw IP
    108: (None, 4),  # OpenBSD loopback
    113: (14, 16),  # Linux cooked
    228: (None, 0),  # IPv4
    229: (None, 0),  # IPv6
    276: (0, 20),  # Linux cooked, version 2
}
_VLAN_TAGS = (b"\x81\x00", b"\x88\xa8", b"\x91\x00")
_IP = (b"\x08\x00", b"\x86\xdd")
_UDP = 17


class Frame(NamedTuple):
    link_type: int
    data: bytes


class Datagram(NamedTuple):
    port: int
    """The destination's."""
    payload: bytes
    whole: bool
    """False if the capture's length limit, or IP fragmentation, cut it."""


def begins_file(head: bytes) -> bool:
    return head[:4] in _PCAP or head[:4] == _SECTION


def read_frames(read: Callable[[int], bytes]) -> Iterator[Frame]:
    """`read` gives less than it is asked for only at the end. Raises `ValueError`."""
    file = _File(read)
    magic = file.take(4)
    try:
        yield from _pcapng(file) if magic == _SECTION else _pcap(file, _PCAP[magic])
    except (struct.error, LookupError):
        raise file.damaged() from None


def datagram(frame: Frame) -> Datagram | None:
    """`None` if the frame does not begin a UDP datagram. Raises `ValueError` for its link type."""
    if frame.link_type not in _LINKS:
        raise ValueError(
            f"its link type is {frame.link_type}; capture Ethernet, Linux cooked or raw IP"
        )
    data, (type_at, at) = frame.data, _LINKS[frame.link_type]
    if type_at is not None:
        while (ether_type := data[type_at : type_at + 2]) in _VLAN_TAGS:
            type_at, at = at + 2, at + 4
        if ether_type not in _IP:
            return None
    if len(data) < at + 28:
        return None
    version, is_later_fragment = data[at] >> 4, data[at + 6] & 0x1F or data[at + 7]
    if version == 4 and data[at + 9] == _UDP and not is_later_fragment:
        at += 4 * (data[at] & 0x0F)
    elif version == 6 and data[at + 6] == _UDP:
        at += 40
    else:
        return None
    if len(data) < at + 8:
        return None
    port, length = struct.unpack_from(">2xHH", data, at)
    return Datagram(port, data[at + 8 : at + length], at + length <= len(data))


class _File:
    def __init__(self, read: Callable[[int], bytes]) -> None:
        self._read = read
        self._at = self._block_at = 0

    def begin(self, size: int) -> bytes:
        """The start of the next block, or nothing at the end of the file."""
        self._block_at = self._at
        first = self._read(1)
        self._at += len(first)
        return first and first + self.take(size - 1)

    def take(self, size: int) -> bytes:
        if not 0 <= size <= MAX_BLOCK_BYTES:
            raise self.damaged()
        data = self._read(size)
        if len(data) < size:
            raise ValueError(f"it ends inside the block at byte {self._block_at:,}")
        self._at += size
        return data

    def damaged(self) -> ValueError:
        return ValueError(f"it is damaged in the block at byte {self._block_at:,}")


def _pcap(file: _File, order: str) -> Iterator[Frame]:
    # The upper half says whether frames end in a checksum.
    link_type = struct.unpack(order + "16xI", file.take(20))[0] & 0xFFFF
    header = struct.Struct(order + "8xI4x")
    while head := file.begin(header.size):
        (size,) = header.unpack(head)
        yield Frame(link_type, file.take(size))


def _pcapng(file: _File) -> Iterator[Frame]:
    order, link_types = "", list[int]()
    head = _SECTION + file.take(8)
    while head:
        if head.startswith(_SECTION):
            order, link_types = _BYTE_ORDERS[head[8:]], []
        kind, size = struct.unpack_from(order + "II", head)
        block = head + file.take(size - len(head))
        if block[-4:] != block[4:8]:
            raise file.damaged()
        body = block[8:-4]
        if kind == _INTERFACE:
            link_types += struct.unpack_from(order + "H", body)
        elif kind == _ENHANCED_PACKET:
            interface, size = struct.unpack_from(order + "I8xI", body)
            yield Frame(link_types[interface], body[20 : 20 + size])
        elif kind == _SIMPLE_PACKET:
            (size,) = struct.unpack_from(order + "I", body)
            yield Frame(link_types[0], body[4 : 4 + size])
        head = file.begin(12)

"""The keys of a field that is read as an IP address. The native extractor writes the same.

An IPv4 address is the number of its 32 bits, and an IPv6 address the string of its 16 bytes
without the trailing zeros. So every IPv4 address sorts first, a prefix is one range of keys, and a
switch's slot holds all of an IPv4 address and the first 56 bits of an IPv6 one.
"""

from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network
from typing import TypeAlias

from wiresift.filters import keys

Address: TypeAlias = IPv4Address | IPv6Address
Network: TypeAlias = IPv4Network | IPv6Network

KIND = (keys.NUMBER, keys.END)
"""The range of the keys of all addresses."""


def key_of(address: Address) -> bytes:
    if address.version == 4:
        return keys.number(int(address))
    return keys.STRING + address.packed.rstrip(b"\x00")


def address_of(key: bytes) -> Address:
    """The inverse of `key_of`."""
    if key >= keys.STRING:
        return IPv6Address(key[1:].ljust(16, b"\x00"))
    return IPv4Address(int(keys.value_of(key)))


def least(bound: bytes) -> bytes:
    """The least key that is not below `bound`: a type's tag, a key, or `keys.after` one."""
    if bound <= keys.NULL:
        return keys.NULL
    if bound <= keys.NUMBER:
        return keys.number(0)
    if not bound.endswith(b"\x00"):
        return bound
    last = address_of(bound[:-1])
    if int(last) + 1 < 2**last.max_prefixlen:
        return key_of(last + 1)
    return keys.STRING if last.version == 4 else keys.END

"""The key that authenticates a fabric's datagrams."""

import hashlib


def datagram_key(secret: str) -> bytes:
    return hashlib.sha256(b"wiresift fabric key, version 1\0" + secret.strip().encode()).digest()

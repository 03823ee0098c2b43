"""Captures and ITCH files, plain or gzipped. A thread reads them, because a pipe can block."""

import asyncio
import gzip
import io
import threading
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from wiresift.cli.feed.errors import FeedError
from wiresift.cli.feed.source import Source
from wiresift.protocol import itch, pcap
from wiresift.protocol.moldudp64 import Packet

STANDARD_INPUT = "-"
MAX_WAITING_BYTES = 1 << 20
_HEAD_BYTES = 4
_OTHER_PACKERS = {
    b"PK\3\4": "unzip -p",
    b"\x28\xb5\x2f\xfd": "zstdcat",
    b"\xfd7zX": "xzcat",
    b"BZh": "bzcat",
    b"\x04\x22\x4d\x18": "lz4cat",
}


class _Rejoined(io.RawIOBase):
    """A stream whose first bytes were looked at, and are still to be read."""

    def __init__(self, read: Callable[[int], bytes], count: Callable[[int], None]) -> None:
        self._read, self._count, self.head = read, count, b""
        while len(self.head) < _HEAD_BYTES and (more := read(_HEAD_BYTES - len(self.head))):
            self.head += more

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data, self.head = self.head or self._read(len(buffer)), b""
        buffer[: len(data)] = data
        self._count(len(data))
        return len(data)


@contextmanager
def _opened(name: str, count: Callable[[int], None]) -> Iterator[tuple[io.BufferedReader, bool]]:
    """Its unpacked bytes, and whether it is a capture. Turns errors into the user's terms."""
    is_input = name == STANDARD_INPUT
    try:
        with io.FileIO(0 if is_input else name, closefd=not is_input) as file:
            raw = _Rejoined(file.read, count)
            if raw.head.startswith(b"\x1f\x8b"):
                unpacked = gzip.GzipFile(fileobj=io.BufferedReader(raw))
                raw = _Rejoined(unpacked.read1, lambda size: None)
            head = raw.head
            if not (pcap.begins_file(head) or itch.begins_file(head)):
                raise ValueError(_what_else(head))
            yield io.BufferedReader(raw, 64 << 10), pcap.begins_file(head)
    except (OSError, ValueError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        if isinstance(error, EOFError):
            reason = "its gzip stream is cut short"
        raise FeedError(f"cannot read {'standard input' if is_input else name}: {reason}") from None


def _what_else(head: bytes) -> str:
    for magic, command in _OTHER_PACKERS.items():
        if head.startswith(magic):
            return f"only gzip is unpacked; use: {command} FILE | wiresift feed -"
    if not head:
        return "it is empty"
    return f"it is not a pcap, pcapng or ITCH 5.0 file: it begins with {head.hex(' ')}"


class Files(Source):
    def __init__(self, names: Sequence[str], session: str | None, port: int | None) -> None:
        """`session` also names the messages of an ITCH file."""
        super().__init__(session)
        self._names, self._port, self._title = names, port, session
        self._room = threading.Condition()
        self._waiting_bytes = 0
        self._closed = False
        # A slip in the last name should not leave the topic half filled. A pipe opens only once.
        paths = [Path(name) for name in names if name != STANDARD_INPUT]
        for path in paths:
            if not (path.is_fifo() or path.is_char_device()):
                with _opened(str(path), lambda size: None):
                    pass
        self.has_all = len(paths) == len(names) and all(path.is_file() for path in paths)
        if self.has_all:
            self.total_bytes = sum(path.stat().st_size for path in paths)

    async def __aenter__(self) -> None:
        threading.Thread(target=self._read, args=(asyncio.get_running_loop(),), daemon=True).start()

    async def __aexit__(self, *_: object) -> None:
        with self._room:
            self._closed = True
            self._room.notify()

    async def take(self) -> list[Packet]:
        packets = await super().take()
        with self._room:
            self._waiting_bytes = 0
            self._room.notify()
        return packets

    def _read(self, loop: asyncio.AbstractEventLoop) -> None:
        try:
            for name in self._names:
                for packet in self._packets_of(name):
                    with self._room:
                        while self._waiting_bytes > MAX_WAITING_BYTES and not self._closed:
                            self._room.wait()
                        if self._closed:
                            return
                        self._waiting_bytes += 20 + sum(map(len, packet.messages))
                        self._packets.append(packet)
                        if len(self._packets) == 1:
                            loop.call_soon_threadsafe(self._arrived.set)
        except FeedError as error:
            self.failure = error
        except Exception as error:
            self.failure = FeedError(f"reading failed: {error!r}")
            raise
        finally:
            self.finished = True
            with suppress(RuntimeError):  # The loop has ended.
                loop.call_soon_threadsafe(self._arrived.set)

    def _count(self, size: int) -> None:
        self.read_bytes += size

    def _packets_of(self, name: str) -> Iterator[Packet]:
        with _opened(name, self._count) as (stream, is_capture):
            if is_capture:
                yield from filter(None, map(self._of_frame, pcap.read_frames(stream.read)))
                return
            title = self._title or _title_of(name)
            for messages in itch.read_messages(stream.read1):
                if self.session in (None, title):
                    yield Packet(title, 0, messages)
                else:
                    self.skipped["other_session"] += 1

    def _of_frame(self, frame: pcap.Frame) -> Packet | None:
        if (datagram := pcap.datagram(frame)) is None:
            self.skipped["not_udp"] += 1
        elif self._port not in (None, datagram.port):
            self.skipped["other_port"] += 1
        elif not datagram.whole:
            self.skipped["cut"] += 1
        else:
            return self._decode(datagram.payload, datagram.port)
        return None


def _title_of(name: str) -> str:
    title = "stdin" if name == STANDARD_INPUT else Path(name).name.removesuffix(".gz")
    return title.encode(errors="replace").decode().strip()

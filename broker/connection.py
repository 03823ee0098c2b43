"""One client connection: cuts the stream into frames and sends the replies in request order."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING, cast

from wiresift.broker.replies import Later, Reply, Service
from wiresift.broker.session import Session
from wiresift.protocol.errors import ProtocolError
from wiresift.protocol.frames import SIZE

if TYPE_CHECKING:
    from wiresift.broker.listener import Connections

log = logging.getLogger(__name__)

MAX_REQUEST_BYTES_BEFORE_LOGIN = 512 * 1024
MAX_REQUESTS_IN_FLIGHT = 64
# A client that pipelines requests yields the event loop to the others after this many.
REQUESTS_PER_TURN = 32
# And after this many bytes. Left alone, uvloop reads 8 MiB from one socket before the next.
BYTES_PER_TURN = 512 * 1024
# While a connection waits we still read this much, so that we notice when the client leaves.
READ_AHEAD_BYTES = 64 * 1024
# Pieces below this size are joined as they come: each costs some memory beyond its bytes.
_SMALL_CHUNK_BYTES = 1024

_TLS_HANDSHAKE = 0x1603


class Connection(asyncio.Protocol):
    _transport: asyncio.Transport
    _service: Service
    session: Session

    def __init__(self, peers: "Connections", serve: Callable[[Session], Service]) -> None:
        self._peers = peers
        self._serve = serve
        self._open = False
        self._draining = False
        self._lost = False
        self._chunks: list[bytes | memoryview] = []
        self._received_bytes = 0
        self._needed_bytes = SIZE.size
        self._unsent_bytes = 0
        self._serving_bytes = 0
        self._replies: deque[Later] = deque()
        self._reading = True
        self._turn_bytes = 0
        self._working = False
        self.held_bytes = 0
        self.opened_at = self.active_at = peers.now

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        peer, local = transport.get_extra_info("peername"), transport.get_extra_info("sockname")
        if not (peer and local and self._peers.admit(self)):
            self._transport.abort()
            return
        self.session = Session(
            peer_host=peer[0],
            peer_port=peer[1],
            local_host=local[0],
            tls=transport.get_extra_info("ssl_object"),
            disconnect=self.abort,
        )
        try:
            self._service = self._serve(self.session)
        except Exception as error:
            self._refuse(error)
        else:
            self._open = True

    def connection_lost(self, exc: Exception | None) -> None:
        # A producer with acks=0 may leave as soon as it has sent; what it sent still counts.
        self._lost, self._unsent_bytes = True, 0
        self._work()
        if not self._open:
            self._peers.remove(self)

    def data_received(self, data: bytes) -> None:
        if not self._open:
            return
        self._peers.received_bytes += len(data)
        chunks = self._chunks
        if not chunks:
            # A client that was silent until now has not been stuck.
            self.active_at = self._peers.now
        if chunks and len(chunks[-1]) + len(data) < _SMALL_CHUNK_BYTES:
            chunks[-1] = bytes(chunks[-1]) + data
        else:
            chunks.append(data)
        self._received_bytes += len(data)
        self._turn_bytes += len(data)
        if self._turn_bytes >= BYTES_PER_TURN:
            asyncio.get_running_loop().call_soon(self._next_turn)
        self._work()

    def _next_turn(self) -> None:
        self._turn_bytes = 0
        if self._open:
            self._regulate()

    def pause_writing(self) -> None:
        self._unsent_bytes = max(self._transport.get_write_buffer_size(), 1)

    def resume_writing(self) -> None:
        self._unsent_bytes = 0
        self.active_at = self._peers.now
        # Not from inside the transport's own write.
        asyncio.get_running_loop().call_soon(self._work)

    @property
    def waiting(self) -> bool:
        """Whether the client is waiting for us, rather than we for it."""
        return bool(self._replies) and not self._unsent_bytes

    def note_progress(self) -> None:
        """A client that takes a large reply slowly is not stuck."""
        if self._unsent_bytes and self._open:
            left = max(self._transport.get_write_buffer_size(), 1)
            if left < self._unsent_bytes:
                self._unsent_bytes, self.active_at = left, self._peers.now
                self._regulate()

    def drain(self) -> None:
        """Takes no more requests, and closes once those that were started are answered."""
        self._draining = True
        if any(not later.vital for later in self._replies):
            # A long poll has changed nothing, and its client will simply ask again.
            self._stop()
            self._transport.close()
        self._work()

    def abort(self) -> None:
        self._stop()
        self._transport.abort()

    def _work(self) -> None:
        if self._working or not self._open:
            return
        self._working = True
        try:
            if self._replies:
                self._send_finished()
            for _ in range(REQUESTS_PER_TURN):
                if self._blocked() or (frame := self._next_frame()) is None:
                    break
                self._start(frame)
                if not self._received_bytes:
                    break
            else:
                asyncio.get_running_loop().call_soon(self._work)
        except Exception as error:
            self._refuse(error)
        finally:
            self._working = False
        if not self._open:
            return
        if not self._replies and (self.session.closing or self._draining):
            self._stop()
            self._transport.close()
        elif self._lost and not self._has_vital_work():
            self._stop()
        else:
            self._regulate()

    def _has_vital_work(self) -> bool:
        if self._replies:
            return all(later.vital for later in self._replies)
        return self._received_bytes >= self._needed_bytes

    def _blocked(self) -> bool:
        if self._unsent_bytes or self.session.closing or self._draining or not self._open:
            return True
        replies = self._replies
        return bool(replies) and (not replies[-1].overlap or len(replies) >= MAX_REQUESTS_IN_FLIGHT)

    def _next_frame(self) -> memoryview | None:
        if self._received_bytes < self._needed_bytes:
            return None
        chunks = self._chunks
        data = memoryview(chunks[0] if len(chunks) == 1 else b"".join(chunks))
        (size,) = SIZE.unpack_from(data)
        self._check_size(size)
        end = SIZE.size + size
        if len(data) < end:
            self._chunks, self._needed_bytes = [data], end
            return None
        self._needed_bytes = SIZE.size
        self._received_bytes -= end
        if not self._received_bytes:
            self._chunks = []
        elif end > self._received_bytes:
            # A copy, or a few bytes of the next request would keep all of this one in memory.
            self._chunks = [bytes(data[end:])]
        else:
            self._chunks = [data[end:]]
        return data[:end]

    def _check_size(self, size: int) -> None:
        limit = self._peers.limits.max_request_bytes
        if not self.session.authenticated:
            limit = min(limit, MAX_REQUEST_BYTES_BEFORE_LOGIN)
        if 0 <= size <= limit:
            return
        if size >> 16 == _TLS_HANDSHAKE:
            raise ProtocolError("the client speaks TLS, but this listener does not")
        raise ProtocolError(f"a request of {size} bytes is outside the limit of {limit}")

    def _start(self, frame: memoryview) -> None:
        self.active_at = self._peers.now
        reply = self._service.handle(frame)
        if not isinstance(reply, Later):
            if not self._replies:
                self._send(reply)
                return
            ready = Later(overlap=True)
            ready.finish(reply)
            reply = ready
        if not self._open:
            reply.cancel()
            return
        reply.on_done = self._work
        if len(frame) >= READ_AHEAD_BYTES:
            reply.request_bytes = len(frame)
            self._serving_bytes += len(frame)
        self._replies.append(reply)
        self._send_finished()

    def _send_finished(self) -> None:
        replies = self._replies
        while replies and replies[0].done:
            later = replies.popleft()
            self._serving_bytes -= later.request_bytes
            if isinstance(later.error, Exception):
                raise later.error
            self.active_at = self._peers.now
            self._send(later.reply)

    def _send(self, reply: Reply) -> None:
        if reply is None or self._transport.is_closing():
            return
        if isinstance(reply, list):
            self._peers.sent_bytes += sum(map(len, reply))
            self._transport.writelines(reply)
        else:
            self._peers.sent_bytes += len(reply)
            self._transport.write(reply)

    def _regulate(self) -> None:
        """Stops reading from a client that is ahead of us, and reports what it makes us hold."""
        read = self._received_bytes < READ_AHEAD_BYTES or self._received_bytes < self._needed_bytes
        read = read and self._turn_bytes < BYTES_PER_TURN
        if read != self._reading and not self._transport.is_closing():
            self._reading = read
            if read:
                self._transport.resume_reading()
            else:
                self._transport.pause_reading()
        held = self._received_bytes + self._serving_bytes
        if self._unsent_bytes:
            held += self._transport.get_write_buffer_size()
        if held != self.held_bytes:
            self._peers.hold(self, held)

    def _refuse(self, error: Exception) -> None:
        if isinstance(error, ProtocolError | ConnectionError):
            log.warning("Closing the connection of %s: %s", self.session, error)
        else:
            log.error("Closing the connection of %s after a fault", self.session, exc_info=error)
        self._peers.count_closed("error")
        self._stop()
        self._transport.close()

    def _stop(self) -> None:
        if not self._open:
            return
        self._open = False
        self._chunks.clear()
        while self._replies:
            self._replies.popleft().cancel()
        self._service.close()
        # Left in a cycle, all of this would wait for a full collection, and those are rare.
        self.session.disconnect = lambda: None
        if self._lost:
            self._peers.remove(self)

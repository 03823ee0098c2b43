"""A relay between a host and the switch, which loses datagrams on demand."""

import random
import select
import socket
import threading
from contextlib import contextmanager

from tests.harness.namespace import cable, raw_socket


class LossyCables:
    def __init__(self):
        self.loss = 0.0
        self.lost = 0

    @contextmanager
    def __call__(self, host, switch):
        with _udp() as near, _udp() as far:
            ways = {near: (far, _parse(switch)), far: (near, _parse(host))}
            with self._relaying(ways):
                yield tuple("{}:{}".format(*end.getsockname()) for end in (near, far))

    @contextmanager
    def wire(self, *ends):
        """Makes these two interfaces, with the relay between them."""
        for end in ends:
            cable(end, f"{end}-x")
        with raw_socket(f"{ends[0]}-x") as near, raw_socket(f"{ends[1]}-x") as far:
            ways = {near: (far, far.getsockname()[:2]), far: (near, near.getsockname()[:2])}
            with self._relaying(ways):
                yield

    @contextmanager
    def _relaying(self, ways):
        stop = threading.Event()
        (relay := threading.Thread(target=self._relay, args=(ways, stop))).start()
        try:
            yield
        finally:
            stop.set()
            relay.join()

    def _relay(self, ways, stop):
        rng = random.Random(1)
        while not stop.is_set():
            for ready in select.select(list(ways), [], [], 0.1)[0]:
                datagram, (out, address) = ready.recv(65536), ways[ready]
                if rng.random() < self.loss:
                    self.lost += 1
                else:
                    out.sendto(datagram, address)


def _udp():
    udp = socket.socket(type=socket.SOCK_DGRAM)
    udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
    udp.bind(("127.0.0.1", 0))
    return udp


def _parse(address):
    host, port = address.split(":")
    return host, int(port)

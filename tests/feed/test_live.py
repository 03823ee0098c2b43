"""`wiresift feed` on datagrams, on loopback."""

import json
import socket
import struct
import subprocess
from contextlib import contextmanager

from tests.feed.rig import SESSION, day, mold, numbered, packets
from tests.harness.gateway import WIRESIFT, eventually
from tests.harness.ports import free_port
from tests.harness.wire import Wire

DAY = day(500)
END = mold(501, [], count=0xFFFF)


@contextmanager
def feeding(gateway, topic, *args):
    command = [*WIRESIFT, "feed", *args, "--topic", topic, "--json"]
    command += "--bootstrap-server", gateway.bootstrap
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with (
        subprocess.Popen(command, **pipes) as process,
        socket.socket(type=socket.SOCK_DGRAM) as udp,
    ):
        try:
            assert process.stderr.readline().startswith("Ready")
            udp.bind(("127.0.0.1", 0))
            yield process, udp
        finally:
            process.kill()


def report(process):
    assert process.wait(60) == 0
    return json.loads(process.stdout.read())


def has(gateway, topic, count):
    with Wire(gateway.bootstrap) as wire:
        eventually(lambda: wire.list_offset(topic, -1).offset == count)


def test_two_multicast_lines_cover_for_each_other(gateway, name):
    lines = [(f"239.255.0.{n}", free_port()) for n in (1, 2)]
    args = [f"udp://{host}:{port}" for host, port in lines]
    args += "--interface", "127.0.0.1", "--gap-seconds", "60"
    with feeding(gateway, name, *args) as (process, udp):
        udp.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton("127.0.0.1"))
        udp.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 0)
        for lost, line in enumerate(lines):
            for n, packet in enumerate(packets(DAY, 10)):
                if n % 3 != lost:
                    udp.sendto(packet, line)
        udp.sendto(END, lines[1])
        assert report(process)["missing"] == 0
    assert numbered(gateway.bootstrap, name) == list(enumerate(DAY, 1))


def test_a_request_server_fills_gaps_while_the_broker_is_killed(start_gateway):
    gateway, line = start_gateway(), ("127.0.0.1", free_port())
    with socket.socket(type=socket.SOCK_DGRAM) as server:
        server.bind(("127.0.0.1", 0))
        server.settimeout(60)
        args = ["udp://{}:{}".format(*line), "--gap-seconds", "60"]
        args += "--request-server", "{}:{}".format(*server.getsockname())
        with feeding(gateway, "itch", *args) as (process, udp):
            udp.sendto(mold(1, DAY[:20]), line)
            has(gateway, "itch", 20)
            gateway.kill()
            for packet in [*packets(DAY, 20)[1::2], END]:
                udp.sendto(packet, line)
            gateway.start()
            server.recv(100)  # The first request is lost too.
            first = 0
            while first + 7 <= 500:
                asked, sender = server.recvfrom(100)
                session, first, count = struct.unpack(">10sQH", asked)
                assert session.decode() == SESSION
                server.sendto(mold(first, DAY[first - 1 :][: min(count, 7)]), sender)
            assert report(process)["missing"] == 0
    assert numbered(gateway.bootstrap, "itch") == list(enumerate(DAY, 1))


def test_a_gap_is_told_at_once_and_a_signal_ends_the_feed(gateway, name):
    line = ("127.0.0.1", free_port())
    nobody = ("--request-server", f"127.0.0.1:{free_port()}", "--gap-seconds", "0.2")
    with feeding(gateway, name, "udp://{}:{}".format(*line), *nobody) as (process, udp):
        for packet in mold(1, DAY[:2]), b"noise", mold(6, DAY[5:7]):
            udp.sendto(packet, line)
        assert process.stderr.readline() == f"Gap in session '{SESSION}': 3 to 5\n"
        process.terminate()
        told = report(process)
    assert (told["messages"], told["missing"]) == (4, 3)
    assert told["skipped_packets"] == {"not_moldudp64": 1}
    assert [n for n, _ in numbered(gateway.bootstrap, name)] == [1, 2, 6, 7]


def test_a_broker_that_stays_away_ends_the_feed(start_gateway):
    gateway, line = start_gateway(), ("127.0.0.1", free_port())
    args = "udp://{}:{}".format(*line), "--timeout-seconds", "2"
    with feeding(gateway, "itch", *args) as (process, udp):
        gateway.kill()
        udp.sendto(mold(1, DAY[:2]), line)
        eventually(lambda: process.poll() is not None)
        said = process.stderr.read()
    assert process.returncode == 1
    assert said.startswith("wiresift: cannot write to itch: ")
    assert said.endswith("It took 0 messages; --resume goes on after its last\n")

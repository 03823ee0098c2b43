"""`wiresift feed` on files, as a real process."""

import gzip
import os
import pty
import subprocess
from contextlib import suppress
from datetime import UTC, datetime

import dpkt
import pytest

from tests.feed import rig
from tests.feed.rig import SESSION, capture, consume, day, fed, feed, frame, itch_file, numbered
from tests.harness.gateway import WIRESIFT
from wiresift.cli.feed.errors import FeedError
from wiresift.cli.feed.files import Files

DAY = day(100)


def written(path, data):
    path.write_bytes(data)
    return path


def test_a_capture_of_two_lines_with_a_gap(gateway, name, tmp_path):
    packets = rig.packets(DAY)
    line_a = [frame(each) for n, each in enumerate(packets) if n not in (3, 7, 8, 19)]
    line_b = [frame(each, 26478) for n, each in enumerate(packets) if n not in (2, 8, 19)]
    others = [frame(b"not a feed"), bytes(dpkt.ethernet.Ethernet(type=0x806, data=bytes(28)))]
    frames = [*line_a, *others, *reversed(line_b), frame(rig.mold(101, []))]
    file = written(tmp_path / "lines.gz", gzip.compress(capture(frames, dpkt.pcapng.Writer)))

    result = feed(gateway, name, file)
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout.splitlines() == [
        f"Wrote 90 messages to {name}.",
        f"Session '{SESSION}': 1 to 95; 10 missing in 2 gaps; 75 duplicates left out",
        "  ports 26477, 26478 were read as lines of one feed; --port takes one alone",
        "  missing 41 to 45",
        "  missing 96 to 100",
        "Skipped 1 packet: not MoldUDP64",
        "Skipped 1 packet: not UDP",
    ]
    assert [(m.key(), m.value(), m.headers()) for m in consume(gateway.bootstrap, name)] == [
        (None, DAY[n - 1], [("session", SESSION.encode()), ("sequence", b"%d" % n)])
        for n in [*range(1, 41), *range(46, 96)]
    ]
    told = fed(gateway, name, file, "--port", 26478)
    assert (told["messages"], told["missing"]) == (85, 10)
    assert told["sessions"][0]["gaps"] == [{"first": 11, "last": 15}, {"first": 41, "last": 45}]


def test_a_cut_file_keeps_what_it_has_and_can_be_resumed(gateway, name, tmp_path):
    messages, file = day(20_000), tmp_path / "day.itch"
    result = feed(gateway, name, written(file, itch_file(messages[:15_001])[:-1]))
    assert result.returncode == 1
    assert "Wrote 15,000 messages" in result.stdout
    assert f"ends inside the message at byte {len(itch_file(messages[:15_000])):,}" in result.stderr

    result = feed(gateway, name, written(file, itch_file(day(20_000, seed=2))), "--resume")
    assert (result.returncode, "this is another feed" in result.stderr) == (1, True)

    assert fed(gateway, name, written(file, itch_file(messages)), "--resume")["messages"] == 5000
    assert numbered(gateway.bootstrap, name) == list(enumerate(messages, 1))


def test_a_date_gives_records_the_time_of_their_messages(gateway, wire, name, tmp_path):
    file = written(tmp_path / "day", itch_file([rig.add_order(n, "A", 1) for n in range(3)]))
    fed(gateway, name, file, "--date", "2019-07-30", "--partition", 1)
    opening = datetime(2019, 7, 30, 13, 30, tzinfo=UTC).timestamp() * 1000
    assert [m.timestamp()[1] - opening for m in consume(gateway.bootstrap, name, 1)] == [0, 1, 2]
    assert wire.configs(name)["retention.ms"].value == "-1"

    wire.create_topic(f"{name}.week", configs={"retention.ms": "604800000"})
    assert "would delete them" in feed(gateway, f"{name}.week", file, "--date", "2019-07-30").stderr


def test_a_pipe_and_a_progress_bar(gateway, name):
    screen, terminal = pty.openpty()
    command = [*WIRESIFT, "feed", "-", "--topic", name, "--bootstrap-server", gateway.bootstrap]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "stderr": terminal}
    with subprocess.Popen(command, env=os.environ | {"TERM": "xterm"}, **pipes) as process:
        os.close(terminal)
        process.stdin.write(itch_file(DAY))
        process.stdin.flush()
        shown = b""
        while b"100 messages, 0 missing" not in shown:
            shown += os.read(screen, 4096)
        process.terminate()
        with suppress(OSError):
            while more := os.read(screen, 4096):
                shown += more
        assert process.wait() == 1
    os.close(screen)
    assert b"stopped early" in shown
    assert numbered(gateway.bootstrap, name) == list(enumerate(DAY, 1))


def test_a_topic_that_cannot_be_fed(gateway, wire, name, tmp_path):
    file = written(tmp_path / "day", itch_file(DAY))
    wire.create_topic(name)
    wire.produce(name, [b"something else"])
    wire.create_view(f"{name}.view", name, "true")
    for topic, args, problem in [
        (name, ["--resume"], "was not written by a feed"),
        (name, ["--partition", 1], "has partitions 0 to 0, not 1"),
        (f"{name}.view", [], "it is a view"),
    ]:
        result = feed(gateway, topic, file, *args)
        assert (result.returncode, problem in result.stderr) == (1, True), result.stderr
    assert len(consume(gateway.bootstrap, name)) == 1


@pytest.mark.parametrize(
    ("data", "problem"),
    [
        (b"", "it is empty"),
        (b"stock,price\n", "not a pcap, pcapng or ITCH 5.0 file"),
        (b"\x28\xb5\x2f\xfd....", "zstdcat"),
        (gzip.compress(b"text"), "not a pcap"),
        (gzip.compress(itch_file(DAY))[:12], "gzip stream is cut short"),
    ],
    ids=["empty", "text", "zstd", "gzipped-text", "cut-gzip"],
)
def test_every_file_is_looked_at_before_any_is_fed(tmp_path, data, problem):
    good = str(written(tmp_path / "good", itch_file(DAY)))
    with pytest.raises(FeedError, match=f"cannot read .*bad: .*{problem}"):
        Files([good, str(written(tmp_path / "bad", data))], None, None)

"""The frame reports what was measured."""

import json
import subprocess
import sys
from dataclasses import asdict
from xml.etree import ElementTree

import pytest

from bench.frame import CpuMeter, Report, percentile, resident_bytes
from bench.frame.plot import svg
from bench.frame.report import rounded


def example():
    report = Report("A <row>", plotted=["Rate"])
    ours = report.add("Rate", "a second", "Wiresift", [30.0, 10.0, 20.0])
    theirs = report.add("Rate", "a second", "Kafka & co", [5.0])
    report.at_least("Ours over theirs", ours / theirs, 5)
    report.at_most("Theirs over ours", theirs / ours, 1)
    return report


def test_a_report_gives_medians_ranges_and_misses():
    text = example().markdown()
    assert "| Rate, a second | 20.0 (10.0 to 30.0) | 5.00 |" in text
    assert "MISSED: Ours over theirs: 4.00 (target: at least 5)" in text
    assert "Met: Theirs over ours: 0.250" in text


def test_a_report_survives_json():
    assert Report.from_json(json.loads(json.dumps(asdict(example())))) == example()


def test_bars_start_at_zero():
    _, ours, theirs = ElementTree.fromstring(svg(example())).findall("{*}rect")
    assert float(ours.get("width")) / float(theirs.get("width")) == pytest.approx(4, rel=0.01)


@pytest.mark.parametrize(
    ("value", "text"), [(123456.7, "123,000"), (0.012345, "0.0123"), (12345, "12,345"), (0.0, "0")]
)
def test_rounding(value, text):
    assert rounded(value) == text


def test_percentiles_are_by_nearest_rank():
    assert [percentile(range(200, 0, -1), p) for p in (0, 50, 99, 100)] == [1, 100, 198, 200]


def test_the_meters_see_another_process():
    program = """import time
input(); held = b"x" * 50_000_000; start = time.process_time()
while time.process_time() < start + 0.05: pass
print(flush=True); input()"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    with subprocess.Popen([sys.executable, "-c", program], **pipes) as child:
        meter = CpuMeter(child=child.pid)
        child.stdin.write(b"\n")
        child.stdout.readline()
        assert meter.read()["child"] >= 0.05
        assert resident_bytes(child.pid) > 50_000_000
        child.stdin.write(b"\n")

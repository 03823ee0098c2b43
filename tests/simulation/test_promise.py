import os
import subprocess
import sys
from collections import Counter
from types import SimpleNamespace

import pytest

from tests.simulation.checkers import BrokenPromiseError
from tests.simulation.network import Cable
from tests.simulation.world import simulate
from wiresift.native.fabric import Run
from wiresift.offload.control import installer
from wiresift.offload.control.transition import Transition, transition
from wiresift.offload.fabric.live import Live

SEEDS = range(200)
MUST_HAPPEN = {
    *(f"{fault} {side} the switch" for fault in Cable.FAULTS for side in ("before", "after")),
    *(f"{who} {how}" for who in ("switch", "origin", "edge") for how in ("killed", "paused")),
    *(f"records by {path}" for path in ("switch", "host", "repair")),
    *("loss inside the switch", "lost tail", "counter wrap", "empty record", "largest record"),
    *("aborted transaction", "seek back", "lag past the cache", "tables wiped", "layout changed"),
    *("table-full refusal", "widened", "left on a host", "link found down"),
    *("Bloom tag", "membership tag", "split tree", "virtual link", "backup tree"),
}


def simulate_all():
    return sum((simulate(seed).seen for seed in SEEDS), Counter())


@pytest.mark.timeout(600)
def test_the_promise_holds_through_every_fault():
    assert not MUST_HAPPEN - simulate_all().keys()


def test_it_is_broken_when_repair_is_off(monkeypatch):
    accept, ends = Live.accept, {}
    names = [name for name in vars(Run) if not name.startswith("_")]

    def accept_as_if_nothing_were_lost(live, run, now):
        joined = SimpleNamespace(**{name: getattr(run, name) for name in names})
        place = live, run.epoch, run.topic, run.partition
        joined.start, ends[place] = min(ends.get(place, run.start), run.start), run.end
        accept(live, joined, now)

    monkeypatch.setattr(Live, "accept", accept_as_if_nothing_were_lost)
    with pytest.raises(BrokenPromiseError, match="promised"):
        simulate_all()


def test_it_is_broken_when_tables_are_updated_in_reverse(monkeypatch):
    def backwards(*arguments):
        build, sweep = transition(*arguments)
        return Transition(build[::-1], sweep)

    monkeypatch.setattr(installer, "transition", backwards)
    with pytest.raises(BrokenPromiseError, match="promised"):
        simulate_all()


def test_a_seed_gives_the_same_run_in_any_process():
    script = "from tests.simulation.world import simulate\n"
    script += "print([simulate(seed).trace for seed in range(20)])"
    first, second = (
        subprocess.run(
            [sys.executable, "-c", script],
            env=os.environ | {"PYTHONHASHSEED": salt},
            capture_output=True,
            check=True,
        ).stdout
        for salt in "12"
    )
    assert first == second
    assert len(first) > 1000

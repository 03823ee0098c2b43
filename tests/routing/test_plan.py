import json
from xml.etree import ElementTree

import pytest

from tests.harness.gateway import wiresift
from tests.harness.shapes import Shape, fat_tree, toml
from wiresift.filters.text_file import TextFileError
from wiresift.offload.sizing.filter_file import read_filters

FILTERS = "# Two desks.\nh15: price > 93\nh14, h1: price < 2\n"


@pytest.fixture
def files(tmp_path):
    (tmp_path / "topology.toml").write_text(toml(fat_tree().table(alpha=10)))
    (tmp_path / "filters").write_text(FILTERS)
    (tmp_path / "feed").write_text("".join(f'{{"price": {n}}}\n' for n in range(100)))
    return tmp_path / "topology.toml", tmp_path / "filters", "--feed", tmp_path / "feed"


def test_it_counts_entries_and_traffic(files):
    report = json.loads(wiresift("plan", *files, "--origin", "h0", "--json").stdout)
    assert list(report["policies"]) == ["memory", "traffic", "mst", "mst++"]
    memory, traffic = (report["policies"][each] for each in ("memory", "traffic"))
    flows = [
        sorted((f["carried"], f["extra"]) for f in p["links"].values()) for p in (memory, traffic)
    ]
    last_hops = [(0.02, 0), (0.02, 0), (0.06, 0)]
    assert flows == [last_hops + [(0.2, 0.12)] * 2 + [(1, 0.92)] * 2, last_hops + [(0.2, 0.12)] * 4]
    assert traffic["switches"]["tor3.1"] == {
        "entries": 8,
        "multicast_groups": 3,
        "tables": {"channels": 1, "leaves": 2, "multicast_groups": 3, "stage0": 5},
        "full": None,
    }
    assert sum(memory["switches"][f"agg0.{n}"]["entries"] for n in (0, 1)) == 2


def test_it_draws_the_topology(files, tmp_path):
    output = wiresift("plan", *files[:2], "--draw", tmp_path / "net.svg").stdout
    assert "└─ tor3.1  ─▶ h14, h15" in output
    assert "traffic*" in output
    names = [each.text for each in ElementTree.parse(tmp_path / "net.svg").iterfind("{*}text")]
    assert len(set(names)) == 36


def test_a_graph_that_is_no_fat_tree_gets_spanning_trees_only(files):
    files[0].write_text(toml(Shape([("a", "b")], {"h1": "a", "h14": "a", "h15": "b"}).table()))
    assert list(json.loads(wiresift("plan", *files, "--json").stdout)["policies"]) == [
        "mst",
        "mst++",
    ]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_filters_read_the_same_however_they_are_saved(files, encoding):
    clean = read_filters(files[1], topology := fat_tree().topology())
    files[1].write_bytes(FILTERS.replace("\n", " \r\n ").replace(":", " :").encode(encoding))
    assert read_filters(files[1], topology) == clean


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has no filters"),
        ("\nprice > 5", "line 2: write it like"),
        ("h99: a > 5", "line 1: the topology has no host named 'h99'; did you mean 'h9'"),
        ("h1: a > b", "line 1: .*quotes"),
    ],
)
def test_a_mistake_is_named(files, text, message):
    files[1].write_text(text)
    with pytest.raises(TextFileError, match=message):
        read_filters(files[1], fat_tree().topology())

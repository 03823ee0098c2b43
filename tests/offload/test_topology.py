import codecs

import pytest

from tests.harness.gateway import wiresift
from wiresift.offload.topology import TopologyError, load_topology

TEXT = """\
[switches.s1]
p4runtime = "127.0.0.1:9559"
data = "127.0.0.1:7000"
table_size = 4096

[hosts.origin]
attach = "s1:1"
address = "127.0.0.1:7001"

[hosts.edge1]
attach = "s1:2"
address = "127.0.0.1:7002"
"""


@pytest.fixture
def load(tmp_path):
    def read(content):
        file = tmp_path / "topology.toml"
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_topology(file)

    return read


def test_the_example(load):
    topology = load(TEXT)
    assert topology.switch("s1").data == ("127.0.0.1", 7000)
    assert topology.host("edge1").attach == ("s1", 2)


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.encode("utf-16"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace('"s1:2"', '" s1 : 2 "').replace("127.0.0.1:7002", "localhost:7002"),
    ],
    ids=["bom", "utf-16", "crlf", "spaces"],
)
def test_a_file_reads_the_same_however_it_is_saved(load, content):
    assert load(content) == load(TEXT)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("table_size", "tablesize", "no setting switches.s1.tablesize; did you mean table_size"),
        ("s1:2", "s2:2", "hosts.edge1: the topology has no switch named 's2'"),
        ("s1:2", "s1:1", "hosts.origin and hosts.edge1 both use s1:1"),
        ("s1:2", "s1:64", "hosts.edge1.attach: port 64 is not between 0 and 63"),
        (":7002", ":7000", "switches.s1 and hosts.edge1 both use 127.0.0.1:7000"),
        ("127.0.0.1:7002", "0.0.0.0:7002", "not the address of one machine"),
        ("127.0.0.1:7002", "edge:7002", "'edge' is not an IPv4 address"),
        ('data = "127.0.0.1:7000"', "", "switches.s1.data is missing"),
        ("= 4096", "= 0", "topology.toml, line 4: switches.s1.table_size"),
        (
            "[hosts.origin]",
            '[[links]]\nends = ["s1:3", "s1:4"]\n[hosts.origin]',
            "joins s1 to itself",
        ),
        ("[hosts.origin]", '[routing]\npolcy = "mst"\n[hosts.origin]', "did you mean policy"),
        ('"s1:2"', "s1:2", "not valid TOML.*line 11"),
    ],
)
def test_a_mistake_is_named(load, old, new, message):
    with pytest.raises(TopologyError, match=message):
        load(TEXT.replace(old, new))


@pytest.mark.parametrize(("command", "name"), [("switch", "s2"), ("serve", "edge")])
def test_commands_name_an_unknown_member(load, tmp_path, command, name):
    load(TEXT)
    more = ("--metrics", "127.0.0.1:0", "--data-dir", tmp_path) if command == "serve" else ()
    result = wiresift(command, "--topology", tmp_path / "topology.toml", "--name", name, *more)
    assert result.returncode == 1
    assert f"named '{name}'" in result.stderr
    assert "Traceback" not in result.stderr

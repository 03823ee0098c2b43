"""Flags, variables and the configuration file, as people type them."""

import re
from pathlib import Path

import pytest

from tests.harness.gateway import wiresift
from tests.harness.ports import free_port
from wiresift.broker.settings import Settings, SettingsError
from wiresift.broker.settings_sources import load_settings, setting_names
from wiresift.protocol.address import Address

MANUAL = Path(__file__).parents[2] / "docs" / "configuration.md"
SAMPLE = 'data_dir = "zürich"\n\n[limits]\nmax_views = 1_000  # a comment\n'


@pytest.fixture
def load(tmp_path):
    def from_file(text, **flags):
        file = tmp_path / "wiresift.toml"
        file.write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_settings(file, flags)

    return from_file


def test_a_flag_beats_a_variable_which_beats_the_file(load, monkeypatch):
    monkeypatch.setenv("WIRESIFT_LISTEN", "variable:1")
    monkeypatch.setenv("WIRESIFT_METRICS", "variable:2")
    monkeypatch.setenv("WIRESIFT_LIMITS__MAX_VIEWS", "3")
    monkeypatch.setenv("WIRESIFT_UPSTREAM", "a:1, [::1]:2")
    monkeypatch.setenv("WIRESIFT_SERVICE_HOST", "set by Kubernetes")
    text = 'listen = "file:1"\nmetrics = "file:2"\nlimits = {max_views = 9, max_partitions = 4}'
    settings = load(text, listen="flag:1", metrics=None)
    assert (settings.listen, settings.metrics) == (("flag", 1), ("variable", 2))
    assert (settings.limits.max_views, settings.limits.max_partitions) == (3, 4)
    assert settings.upstream == (("a", 1), ("::1", 2))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_the_file_reads_the_same_as_any_editor_saves_it(load, encoding, newline):
    settings = load(SAMPLE.replace("\n", newline).encode(encoding))
    assert (settings.data_dir, settings.limits.max_views) == (Path("zürich"), 1000)


def test_a_tilde_and_capitals_mean_what_they_seem_to(load):
    settings = load('data_dir = "~/kafka"\nlog_level = "INFO"')
    assert (settings.data_dir, settings.log_level) == (Path.home() / "kafka", "info")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"\n{SAMPLE}".encode("cp1252"), "at line 2: save it as UTF-8"),
        ("node_id =\N{NO-BREAK SPACE}1", "NO-BREAK SPACE"),
        ("name = \N{LEFT DOUBLE QUOTATION MARK}a", "LEFT DOUBLE QUOTATION MARK"),
        ("log_level = info", "put text in quotes"),
        ('log_level = "loud"', "or 'error', not 'loud'"),
        ("max_views = 1", "did you mean limits.max_views?"),
        ("[limits]\nlisten = 'a:1'", "did you mean listen?"),
        ("[limits]\nmax_veiws = 1", "did you mean limits.max_views?"),
        ("[security.tls]\nkey_fiel = 'k'", "did you mean security.tls.key_file?"),
        ("[limits]\nmax_views = true", "limits.max_views: it does not take true or false"),
        ("[limits]\nmax_request_bytes = '10MB'", "limits.max_request_bytes: Input should be"),
        ("[limits]\nidle_timeout_seconds = inf", "finite"),
        ("[views]\ngap_marker_client_ids = 'a-*'", "write a list"),
        ("listen = 9092", "expected HOST:PORT"),
        ("listen = '::1:9092'", "in brackets"),
        ("listen = 'PLAINTEXT://a:9092'", "leave out the scheme"),
        ("listen = 'a:1,b:2'", "expected one HOST:PORT"),
        ("listen = 'a..b:1'", "not a host name"),
        ("advertise = '0.0.0.0:9092'", "clients cannot connect"),
        ("[views.big]\nsource = 't'", "declare a view as [views.declared.big]"),
        ("[views.declared.a]\nsorce = 't'", "did you mean views.declared.a.source?"),
        ("[[bindings]]\ntopic = 't'", "line 1: setting bindings.0.filter is missing"),
        ("upstream = [\n'a:1',\n]\n\n[limits]\nmax_views = 0", "wiresift.toml, line 6: setting"),
        ("\nupstream = [\n'a',\n]\nnode_id = 1", "wiresift.toml, line 2: setting upstream"),
        ("data_dir = ''", "is not a path"),
        ("topology = 'fabric.toml'", "give both or neither"),
    ],
)
def test_a_mistake_in_the_file_is_named(load, text, words):
    with pytest.raises(SettingsError, match=re.escape(words)):
        load(text)


@pytest.mark.parametrize(
    ("variable", "meant"),
    [
        ("WIRESIFT_LIMITS_MAX_VIEWS", "WIRESIFT_LIMITS__MAX_VIEWS"),
        ("WIRESIFT_DATADIR", "WIRESIFT_DATA_DIR"),
        ("WIRESIFT_LIMITS__MAX_VEIWS", "limits.max_views"),
    ],
)
def test_a_misspelt_variable_is_not_ignored(load, monkeypatch, variable, meant):
    monkeypatch.setenv(variable, "1")
    with pytest.raises(SettingsError, match=f"did you mean {meant}"):
        load("")


def test_a_mistake_is_placed_in_the_flag_or_the_variable_that_has_it(load, monkeypatch):
    monkeypatch.setenv("WIRESIFT_LIMITS__MAX_VIEWS", "many")
    with pytest.raises(SettingsError) as raised:
        load("data_dir = 'a'\nlimits.max_views = 1", data_dir="")
    places = [line.partition(":")[0] for line in str(raised.value).splitlines()]
    assert places == ["--data-dir", "WIRESIFT_LIMITS__MAX_VIEWS"]


def test_the_command_ends_with_one_line_on_a_taken_port(gateway, tmp_path):
    addresses = "--listen", gateway.bootstrap, "--metrics", f"127.0.0.1:{free_port()}"
    result = wiresift("serve", *addresses, "--data-dir", tmp_path / "data")
    assert result.returncode == 1
    assert result.stderr == (
        f"wiresift: cannot listen on {gateway.bootstrap}: address already in use;"
        " choose another address with --listen\n"
    )


def test_the_manual_has_every_setting_and_its_example_loads(load):
    manual = MANUAL.read_text()
    names = setting_names(Settings)
    keys = [name for name in names if not any(other.startswith(f"{name}.") for other in names)]
    assert [key for key in keys if f"`{key}`" not in manual] == []
    example = re.search(r"```toml\n(.*?)```", manual, re.DOTALL)[1]
    assert load(example).advertise == Address("kafka.example.com", 9092)

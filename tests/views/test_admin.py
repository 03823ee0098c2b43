"""The public administration API, and the command built on it."""

import json
import re
from pathlib import Path

import pytest
from typer.testing import CliRunner

from tests.harness.ports import free_port
from tests.security.accounts import SASL
from tests.security.certificates import Identity
from wiresift.cli.main import app
from wiresift.clients import View, ViewAdmin, ViewError
from wiresift.protocol.errors import ErrorCode


def view_command(bootstrap, *args, status=0, env=None):
    result = CliRunner().invoke(
        app, ["view", *map(str, args), "--bootstrap-server", bootstrap], env=env
    )
    assert result.exit_code == status, result.output
    assert result.exception is None or isinstance(result.exception, SystemExit)
    return result.output


async def test_a_view_is_made_listed_described_and_deleted(bootstrap, wire, name):
    wire.create_topic(name, 3)
    view = f"{name}.view"
    async with ViewAdmin(f"127.0.0.1:{free_port()},{bootstrap}") as admin:
        await admin.create(view, source=name, filter="a > 1", validate_only=True)
        await admin.create(view, source=name, filter="a == 'é'")
        assert await admin.describe(view) == View(
            name=view,
            source=name,
            filter="a == 'é'",
            format="json",
            effective_source=name,
            effective_filter="a == 'é'",
            partitions=3,
            placement=None,
        )
        with pytest.raises(ViewError, match="is a topic, not a view"):
            await admin.delete(name)
        wire.delete_topic(name)
        listed = [each for each in await admin.list() if each.name.startswith(name)]
        assert [(each.name, each.partitions) for each in listed] == [(view, None)]
        await admin.delete(view)
        with pytest.raises(ViewError, match="There is no view") as refusal:
            await admin.describe(view)
        assert refusal.value.code == ErrorCode.UNKNOWN_TOPIC_OR_PARTITION


def test_the_examples_of_the_manual_run(bootstrap, wire, name, capsys):
    manual = (Path(__file__).parents[2] / "docs" / "python.md").read_text()
    wire.create_topic(name)
    wire.produce(name, [b'{"stock": "MSFT"}', value := b'{"stock": "GOOGL"}'])
    for theirs, ours in ("127.0.0.1:9092", bootstrap), ("trades", name), ("msft", f"{name}.v"):
        manual = manual.replace(f'"{theirs}"', f'"{ours}"')
    for code in re.findall(r"```python\n(.*?)```", manual, re.DOTALL):
        exec(code, {})
    assert capsys.readouterr().out == f'0 1 {value}\nstock == "MSFT"\n'


def test_the_commands_print_what_they_did(bootstrap, wire, name):
    wire.create_topic(name, 2)
    parent, child = f"{name}.a", f"{name}.b"
    view_command(bootstrap, "create", parent, "--source", name, "--filter", "p > 5 and s = '\x1b'")
    made = view_command(bootstrap, "create", child, "--source", parent, "--filter", "p < 1")
    assert made == f"Created the view {child}.\n"
    rows = [line.split(None, 2) for line in view_command(bootstrap, "list").splitlines()]
    assert [parent, name, r"p > 5 and s = '\x1b'"] in rows
    assert json.loads(view_command(bootstrap, "describe", child, "--json"))["partitions"] == 2
    assert "Fields:      p, s\nMatched:     on the host" in view_command(
        bootstrap, "explain", parent
    )
    assert "no record matches" in view_command(bootstrap, "explain", child)
    view_command(bootstrap, "delete", child)
    assert "There is no view" in view_command(bootstrap, "delete", child, status=1)


def test_the_commands_name_a_mistake(bootstrap, wire, name):
    def create(address, source, expression):
        arguments = "create", f"{name}.v", "--source", source, "--filter", expression
        return view_command(address, *arguments, status=1)

    wire.create_topic(name)
    assert "column 10" in create(bootstrap, name, "stock == GOOGL")
    assert "There is no topic 'nothing'" in create(bootstrap, "nothing", "true")
    assert "32767 at most" in create(bootstrap, name, "a = '" + "x" * 40_000 + "'")
    assert "connection refused" in create(f"127.0.0.1:{free_port()}", name, "true")
    assert "expected HOST:PORT" in create("localhost", name, "true")


def test_the_commands_work_over_tls_with_a_login(start_gateway, tmp_path):
    authority = Identity(tmp_path, "CN=Test root")
    gateway = start_gateway(config=authority.issue("CN=gateway").section() + SASL)
    trust = "--tls-ca-file", authority.certificate_file

    def attempt(*options, password="alice-secret", status=1):
        env = {"WIRESIFT_SASL_PASSWORD": password}
        return view_command(gateway.bootstrap, "list", "--json", *options, status=status, env=env)

    assert attempt(*trust, "--sasl-user", "alice", status=0) == "[]\n"
    assert "invalid credentials" in attempt(*trust, "--sasl-user", "alice", password="wrong")
    assert "SASL login" in attempt(*trust)
    assert "wants TLS" in attempt()
    assert "TLS failed" in attempt("--tls")
    assert "missing.pem: No such file" in attempt("--tls-ca-file", tmp_path / "missing.pem")

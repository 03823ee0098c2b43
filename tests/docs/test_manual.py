"""The manual's commands run, its settings load, and its links lead somewhere."""

import os
import re
import shlex
import signal
import subprocess
import sys
import tomllib
from contextlib import suppress
from pathlib import Path

import pytest
import typer.main

from tests.harness.builds import require
from wiresift.broker.settings_sources import load_settings
from wiresift.cli.main import app
from wiresift.offload.topology import Link, RoutingSettings, Switch

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
_BLOCK = re.compile(r"^(?:<!-- (file|not run): ([^\n]+) -->\n)?```(\w*)\n(.*?)^```", re.M | re.S)
_GIVEN = """wiresift serve &
echo '{"stock": "GOOGL", "price": 75}' | kcat -b 127.0.0.1:9092 -P -t trades
"""


def commands(language, text):
    lines = text.replace("\\\n", " ").splitlines()
    return lines if language == "sh" else [line[2:] for line in lines if line.startswith("$ ")]


def runnable(page):
    blocks = _BLOCK.findall(page.read_text())
    return [
        (kind, text) for mark, _, kind, text in blocks if kind in ("sh", "console") and not mark
    ]


def waiting(line, number):
    """A reader waits for `Ready` after starting a server."""
    if match := re.fullmatch(r"(.*) &( +#.*)?", line):
        until = f"until grep -qs Ready: {number}.out; do kill -0 $!; sleep 0.1; done"
        return f"{match[1]} > {number}.out &\n{until}"
    return line


@pytest.mark.isolated
@pytest.mark.parametrize("page", [*filter(runnable, PAGES)], ids=lambda page: page.stem)
def test_its_commands_run(page, tmp_path):
    require("kcat")
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    for mark, name, _, text in _BLOCK.findall(page.read_text()):
        if mark == "file":
            (tmp_path / name).write_text(text)
    lines = [line for block in runnable(page) for line in commands(*block)]
    if not any("wiresift serve" in line for line in lines):
        lines = _GIVEN.splitlines() + lines
    script = "\n".join(waiting(line, number) for number, line in enumerate(lines))
    path = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    with (tmp_path / "output").open("w") as output:
        options = {"cwd": tmp_path, "env": os.environ | path, "stdout": output, "process_group": 0}
        with subprocess.Popen(["bash", "-eo", "pipefail", "-c", script], **options) as shell:
            try:
                assert shell.wait(120) == 0
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(shell.pid, signal.SIGKILL)
    shown = (
        line for kind, text in runnable(page) if kind == "console" for line in text.splitlines()
    )
    printed = iter((tmp_path / "output").read_text().splitlines())
    assert [line for line in shown if line[:2] not in ("$ ", "..") and line not in printed] == []


def test_commands_that_cannot_run_here_parse():
    blocks = (block for page in PAGES for block in _BLOCK.findall(page.read_text()))
    lines = [line for mark, _, *block in blocks if mark == "not run" for line in commands(*block)]
    own = [shlex.split(line)[1:] for line in lines if line.startswith("wiresift ")]
    for words in own:
        command = typer.main.get_command(app)
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        command.make_context("wiresift", words)
    assert len(own) > 5


def test_its_settings_load(tmp_path):
    blocks = (block for page in PAGES for block in _BLOCK.findall(page.read_text()))
    texts = [text for _, _, language, text in blocks if language == "toml"]
    for text in texts:
        if (table := tomllib.loads(text)).keys() & {"switches", "links"}:
            for switch in table.get("switches", {}).values():
                Switch.model_validate({"p4runtime": "a:1", "data": "10.0.0.1:1"} | switch)
            for link in table.get("links", ()):
                Link.model_validate(link)
            RoutingSettings.model_validate(table.get("routing", {}))
        else:
            (file := tmp_path / "wiresift.toml").write_text(text)
            load_settings(file, {})
    assert len(texts) > 5


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_its_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in titles
            ]
    assert page.name == "README.md" or f"(docs/{page.name})" in PAGES[0].read_text()

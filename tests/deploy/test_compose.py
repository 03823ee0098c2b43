"""The compose file's own commands and configuration, with a real Prometheus."""

import json
import re
import subprocess
import time
import urllib.parse
from types import SimpleNamespace

import pytest

from tests.deploy.compose import DOCKERFILE, FILE, ROOT, Compose
from tests.harness.builds import require
from tests.harness.gateway import WIRESIFT, Monitored, eventually
from tests.harness.namespace import listens
from tests.harness.rack import needs_bmv2

MATCH, OTHER = '{"stock": "GOOGL", "price": 75}\n', '{"stock": "MSFT", "price": 90}\n'
DASHBOARD = json.loads((ROOT / "deploy/grafana/wiresift.json").read_text())


def produce(gateway):
    gateway.run("kcat", "-b", gateway.bootstrap, "-P", "-t", "trades", input=MATCH + 9 * OTHER)


def read_by_the_switch(edge, folder):
    produce(edge)
    command = "kcat", "-b", edge.bootstrap, "-u", "-o", "beginning", "-G", "desk", "googl"
    with (output := folder / "read").open("w") as file:
        edge.start(*command, "-X", "auto.commit.interval.ms=200", stdout=file)
    sent = 1
    while edge.metric("wiresift_records_received_total", path="switch") < 3:
        sent += 1
        assert sent < 300
        produce(edge)
        time.sleep(0.1)
    eventually(lambda: output.read_text() == MATCH * sent)


@pytest.mark.isolated
def test_prometheus_watches_the_fabric(tmp_path):
    require("kcat", "prometheus", "promtool")
    with Compose(tmp_path) as services:
        edge, origin = services["edge"], services["origin"]
        read_by_the_switch(edge, tmp_path)
        for name in "origin", "edge", "switch":
            edge.run("promtool", "check", "metrics", input=services[name].http("/metrics")[1])
        api = SimpleNamespace(metrics_address=f"{services['prometheus'].ip}:9090")
        eventually(
            lambda: listens(api.metrics_address) and Monitored.http(api, "/-/ready")[0] == 200
        )

        def ask(query):
            query = urllib.parse.quote(query.replace("$__rate_interval", "20s"))
            found = json.loads(Monitored.http(api, f"/api/v1/query?query={query}")[1])
            return [each for each in found["data"]["result"] if each["value"][1] != "NaN"]

        queries = {
            each["expr"] for panel in DASHBOARD["panels"] for each in panel.get("targets", ())
        }
        deadline = time.monotonic() + 90
        while queries := {query for query in queries if not ask(query)}:
            assert time.monotonic() < deadline, queries
            produce(edge)
            time.sleep(1)
        assert [each["value"][1] for each in ask("up")] == ["1"] * 3
        assert ask('ALERTS{alertstate="firing"}') == []
        status = json.loads(origin.run(*WIRESIFT, "status", "--json"))
        assert status["subscriptions"] == [{"placement": "switch", "reason": "exact", "count": 1}]

        services["switch"].process.kill()
        eventually(lambda: ask('ALERTS{alertname="WiresiftSwitchDown",alertstate="firing"}'))
        assert re.search(r"\ns1 +DOWN", origin.run(*WIRESIFT, "status"))
        for gateway in edge, origin:
            gateway.process.terminate()
            assert gateway.process.wait(60) == 0


@pytest.mark.compat
@pytest.mark.isolated
def test_the_kafka_profile(tmp_path):
    with Compose(tmp_path, "kafka") as services:
        produce(gateway := services["kafka-gateway"])
        eventually(lambda: gateway.metric("wiresift_upstream_views"))
        assert gateway.run("kcat", "-b", gateway.bootstrap, "-C", "-t", "googl", "-e") == MATCH


@needs_bmv2
@pytest.mark.isolated
def test_the_bmv2_profile(tmp_path):
    with Compose(tmp_path, "bmv2") as services:
        read_by_the_switch(services["bmv2-edge"], tmp_path)


@pytest.mark.parametrize(
    "check", ["check config prometheus.yml", "check rules alerts.yml", "test rules alerts.test.yml"]
)
def test_promtool_accepts(check):
    require("promtool")
    done = subprocess.run(["promtool", *check.split()], cwd=ROOT / "deploy/prometheus", check=False)
    assert done.returncode == 0


def test_every_alert_is_tested_documented_and_on_real_metrics():
    rules = (ROOT / "deploy/prometheus/alerts.yml").read_text()
    alerts = set(re.findall(r"alert: (\w+)", rules))
    for file in "deploy/prometheus/alerts.test.yml", "docs/operations.md":
        assert set(re.findall(r"Wiresift[A-Z]\w+", (ROOT / file).read_text())) == alerts
    listed = set(re.findall(r"wiresift_\w+", (ROOT / "docs/metrics.md").read_text()))
    assert {name.removesuffix("_bucket") for name in re.findall(r"wiresift_\w+", rules)} <= listed


def test_nothing_runs_as_root_or_is_published_beyond_loopback():
    assert re.findall(r"^USER (.*)", DOCKERFILE, re.MULTILINE) == ["10001"]
    ports = [port for service in FILE["services"].values() for port in service.get("ports", ())]
    assert {port.split(":")[0] for port in ports} == {"127.0.0.1"}


@pytest.mark.isolated
def test_the_units_command_starts_and_stops_cleanly(tmp_path):
    unit, file = (ROOT / "deploy/systemd" / f"wiresift.{kind}" for kind in ("service", "toml"))
    _, *words, config = re.search("ExecStart=(.*)", unit.read_text())[1].split()
    state = "/var/lib/" + re.search("StateDirectory=(.*)", unit.read_text())[1]
    assert config.endswith(file.name)
    (own := tmp_path / file.name).write_text(
        file.read_text().replace(state, str(tmp_path / "state"))
    )
    with subprocess.Popen([*WIRESIFT, *words, own], stdout=subprocess.PIPE) as process:
        assert process.stdout.readline().startswith(b"Ready:")
        process.terminate()
    assert process.returncode == 0
    assert (tmp_path / "state" / "format").exists()

import json
import shlex

import pytest

from tests.harness.gateway import eventually, wiresift
from tests.harness.wire import Wire

SECRETS = (
    '[fabric]\nkey = "a secret of some length"\n[security.sasl]\nusers.ann.password = "secret"\n'
)


def events(gateway, style):
    lines = [line for line in gateway.output.splitlines() if not line.startswith("Ready:")]
    if style == "json":
        return [json.loads(line) for line in lines]
    return [dict(word.split("=", 1) for word in shlex.split(line)) for line in lines]


def test_it_is_quiet_by_default(start_gateway):
    with Wire((gateway := start_gateway()).bootstrap) as wire:
        wire.create_topic("t")
        wire.produce("t", [b"1"])
    assert gateway.stop() == 0
    assert events(gateway, "logfmt") == []


@pytest.mark.parametrize("style", ["logfmt", "json"])
def test_each_event_is_one_line_of_fields_without_secrets(start_gateway, style):
    gateway = start_gateway("--log-level", "debug", "--log-format", style, config=SECRETS)
    for user, password in ("ann", "secret"), ("x\nlevel=forged", "a wrong secret"):
        login = "--sasl-user", user, "--bootstrap-server", gateway.bootstrap
        wiresift("view", "list", *login, env={"WIRESIFT_SASL_PASSWORD": password})
    eventually(lambda: any(each["level"] == "warning" for each in events(gateway, style)))
    for event in events(gateway, style):
        assert list(event) == ["time", "level", "logger", "message"]
    assert "secret" not in gateway.output

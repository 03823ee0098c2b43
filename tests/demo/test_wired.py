"""The demo on the switches that need interfaces."""

import re

import pytest

from tests.harness.gateway import wiresift
from tests.harness.rack import needs_bmv2, needs_root


@pytest.mark.isolated
@pytest.mark.parametrize(
    "kind", [pytest.param("bmv2", marks=needs_bmv2), pytest.param("ebpf", marks=needs_root)]
)
def test_the_demo_is_exact_with_full_tables(kind):
    result = wiresift("demo", "--switch", kind)
    assert result.returncode == 0, result.stdout + result.stderr
    assert "Every delivery was exact" in result.stdout
    assert ("The switch refused" in result.stdout) == (kind == "bmv2")
    assert {*re.findall(r"edge\d +(switch|host) ", result.stdout)} == {"switch", "host"}

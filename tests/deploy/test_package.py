"""A wheel that is built from the source distribution, and installed outside the checkout."""

import os
import shutil
import subprocess
import sys
import zipfile

import pytest

from tests.deploy.compose import ROOT

PACKAGES = "broker", "cli", "clients", "filters", "native", "offload", "p4", "protocol"
_BUILT = shutil.ignore_patterns(
    ".*", "build", "dist", "target", "*.so", "*.egg-info", "__pycache__"
)


@pytest.mark.timeout(900)
def test_the_wheel_has_every_file_under_one_name_and_runs_the_demo(tmp_path):
    source = shutil.copytree(ROOT, tmp_path / "source", ignore=_BUILT)
    files = {f.relative_to(source) for each in PACKAGES for f in (source / each).rglob("*.*")}
    wanted = {f"wiresift/{f}" for f in files if f.suffix not in (".rs", ".toml", ".lock")}
    # It spares compiling the crates that the checkout has built already.
    cached = os.environ | {"CARGO_TARGET_DIR": str(ROOT / "native" / "target")}
    subprocess.run([sys.executable, "-m", "build", "-o", tmp_path, source], env=cached, check=True)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        names = {name for name in archive.namelist() if ".dist-info/" not in name}
    (extension,) = names - wanted
    assert extension.startswith("wiresift/native/_core.")
    assert names >= wanted >= {"wiresift/p4/wiresift.json", "wiresift/clients/py.typed"}

    site = tmp_path / "site"
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "--no-deps", "-t", site, wheel], check=True
    )
    outside = {"env": os.environ | {"PYTHONPATH": str(site)}, "cwd": site, "text": True}
    where = "import wiresift.native._core as core; print(core.__file__)"
    assert subprocess.check_output([sys.executable, "-c", where], **outside).startswith(str(site))
    assert "Every delivery was exact" in subprocess.check_output(
        [site / "bin/wiresift", "demo"], **outside
    )

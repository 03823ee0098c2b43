import tempfile
from pathlib import Path

from tests.switch.programs import NAMES, store

with tempfile.TemporaryDirectory() as folder:
    for name in NAMES:
        store(name, Path(folder))

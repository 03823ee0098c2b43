"""Public data that is not part of the repository. It lies in ../shared/data, where there is any."""

from pathlib import Path

DATA = Path(__file__).parents[3] / "shared" / "data"


def shared(pattern):
    """A test takes these beside its own data, and so never depends on them."""
    return sorted(DATA.glob(pattern))

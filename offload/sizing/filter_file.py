"""Reads a file of subscriptions. Each line is `HOST[, HOST...]: FILTER`, or a comment after `#`."""

from pathlib import Path

from wiresift.filters.errors import FilterError
from wiresift.filters.filter import Filter
from wiresift.filters.text_file import TextFileError, read_text
from wiresift.offload.topology import Topology, TopologyError


def read_filters(file: Path, topology: Topology) -> dict[Filter, set[str]]:
    """The hosts that want each filter. Raises `TextFileError`."""
    parsed: dict[str, Filter] = {}
    found: dict[str, tuple[Filter, set[str]]] = {}
    for number, line in enumerate(read_text(file).split("\n"), 1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        names, colon, text = line.partition(":")
        if not colon:
            raise TextFileError(f"{file}, line {number}: write it like `edge1: price > 50`")
        try:
            hosts = [name.strip() for name in names.split(",")]
            for host in hosts:
                topology.host(host)
            if (text := text.strip()) not in parsed:
                parsed[text] = Filter.parse(text)
        except (TopologyError, FilterError) as error:
            raise TextFileError(f"{file}, line {number}: {error}") from None
        found.setdefault(parsed[text].key, (parsed[text], set()))[1].update(hosts)
    if not found:
        raise TextFileError(
            f"{file} has no filters: write one on each line, like `edge1: price > 50`"
        )
    return dict(found.values())

"""Draws a network with a row for each tier: as SVG, and as text."""

from collections.abc import Collection, Iterator
from itertools import groupby
from xml.sax.saxutils import escape

from wiresift.offload.routing.network import Network
from wiresift.offload.topology import Port

_COLUMN, _ROW, _BOX, _MARGIN = 96, 110, 84, 40


def _rows(network: Network) -> list[tuple[int, list[str]]]:
    tier = network.tiers.__getitem__
    ordered = sorted(network.switches, key=tier, reverse=True)
    return [(number, list(names)) for number, names in groupby(ordered, tier)]


def as_text(network: Network) -> Iterator[str]:
    """Each switch, with what hangs on it from below or beside."""
    hosts = {port: name for name, port in network.hosts.items()}
    below: dict[str, list[str]] = {name: [] for name in network.switches}
    for port in sorted([*hosts, *network.far]):
        if not network.leads_up(port):
            below[port.switch].append(hosts.get(port) or network.far[port].switch)
    width = max(map(len, network.switches))
    for tier, names in _rows(network):
        yield f"Tier {tier}"
        for name in names:
            twig = "└─" if name == names[-1] else "├─"
            yield f"{twig} {name:{width}} ─▶ {', '.join(below[name])}"


def as_svg(network: Network, used: Collection[Port]) -> str:
    """The links that are `used` stand out."""
    hosts = sorted(network.hosts, key=network.hosts.__getitem__)
    rows = [[("switch", name) for name in names] for _, names in _rows(network)]
    rows.append([("host", name) for name in hosts])
    width = max(map(len, rows)) * _COLUMN
    places = {
        node: ((2 * n + 1) * width // (2 * len(row)), _MARGIN + depth * _ROW)
        for depth, row in enumerate(rows)
        for n, node in enumerate(row)
    }
    lines = [(a, ("switch", b.switch), a in used or b in used) for a, b in network.links]
    lines += ((port, ("host", name), True) for name, port in network.hosts.items())
    shapes = []
    for port, far, busy in sorted(lines, key=lambda line: line[2]):
        (x1, y1), (x2, y2) = places["switch", port.switch], places[far]
        bend = f"Q{(x1 + x2) // 2} {y1 - _MARGIN} " if y1 == y2 else "L"
        style = 'stroke="#2f6db3" stroke-width="2"' if busy else 'stroke="#c9cdd2"'
        shapes.append(f'<path d="M{x1} {y1}{bend}{x2} {y2}" fill="none" {style}/>')
    for (kind, name), (x, y) in places.items():
        box = f'x="{x - _BOX // 2}" y="{y - 13}" width="{_BOX}" height="26" rx="6"'
        shapes.append(f'<rect {box} fill="{"#dbe9f6" if kind == "switch" else "#e3f1dc"}"/>')
        shapes.append(f'<text x="{x}" y="{y + 4}">{escape(name)}</text>')
    height = 2 * _MARGIN + (len(rows) - 1) * _ROW
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
            'font-family="sans-serif" font-size="12" text-anchor="middle">',
            '<rect width="100%" height="100%" fill="#fff"/>',
            *shapes,
            "</svg>\n",
        ]
    )

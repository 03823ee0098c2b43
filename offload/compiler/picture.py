"""Draws the diagrams of a compilation as SVG, with a row for each field and one for the actions."""

from collections import defaultdict
from ipaddress import ip_address
from xml.sax.saxutils import escape

from wiresift.filters.diagram import EMPTY, Branch, Leaf, Node
from wiresift.filters.p4_headers import HeaderField
from wiresift.offload.compiler.compilation import Compilation
from wiresift.offload.compiler.effects import Effects
from wiresift.offload.compiler.stages import Stages

MAX_IN_A_ROW = 8
_COLUMN, _ROW, _BOX, _MARGIN = 190, 130, 160, 30
_LABEL_CHARACTERS = 26


def draw(compilation: Compilation) -> str:
    shapes, top = list[str](), _MARGIN
    for stages in compilation.parts:
        if stages.root is not EMPTY:
            top = _part(stages, compilation.effects, top, shapes)
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{MAX_IN_A_ROW * _COLUMN + _MARGIN}" '
            f'height="{top}" font-family="sans-serif" font-size="12" text-anchor="middle">',
            '<rect width="100%" height="100%" fill="#fff"/>',
            *sorted(shapes, key=lambda shape: not shape.startswith("<path")),
            "</svg>\n",
        ]
    )


def _part(stages: Stages, effects: Effects, top: int, shapes: list[str]) -> int:
    fields, rows = stages.part.fields, defaultdict[int, list[Node[int]]](list)
    rows[stages.root.level if isinstance(stages.root, Branch) else len(fields)].append(stages.root)
    ways: dict[tuple[Node[int], Node[int]], list[str]] = defaultdict(list)
    for level, query in enumerate(fields):
        for node in rows.get(level, ()):
            assert isinstance(node, Branch)
            bounds = (0, *node.cuts, 2 << query.field.bits)
            for first, end, child in zip(bounds, bounds[1:], node.children, strict=False):
                row = rows[child.level if isinstance(child, Branch) else len(fields)]
                if child is not EMPTY and child not in row and len(row) < MAX_IN_A_ROW:
                    row.append(child)
                if child in row and len(ways[node, child]) < MAX_IN_A_ROW:
                    ways[node, child].append(_range(query.field, first, end))
    places = {
        node: (
            _MARGIN + (2 * n + 1) * MAX_IN_A_ROW * _COLUMN // (2 * len(row)),
            top + 30 + depth * _ROW,
        )
        for depth, row in enumerate(row for _, row in sorted(rows.items()) if row)
        for n, node in enumerate(row)
    }
    shown = f"{stages.part.name}: {len(places):,} of {len(stages.states) + 1:,} states"
    shapes.append(f'<text x="{_MARGIN}" y="{top}" text-anchor="start">{escape(shown)}</text>')
    for number, ((node, child), labels) in enumerate(ways.items()):
        (x1, y1), (x2, y2), along = places[node], places[child], 0.5 + number % 3 * 0.13
        shapes.append(f'<path d="M{x1} {y1}L{x2} {y2}" stroke="#a8adb3"/>')
        shapes.append(_text(x1 + (x2 - x1) * along, y1 + (y2 - y1) * along, ", ".join(labels)))
    for node, (x, y) in places.items():
        colour = "#e3f1dc" if isinstance(node, Leaf) else "#dbe9f6"
        box = f'x="{x - _BOX // 2}" y="{y - 13}" width="{_BOX}" height="26"'
        shapes.append(f'<rect {box} rx="6" fill="{colour}"/>')
        if isinstance(node, Branch):
            label = f"{fields[node.level].header}.{fields[node.level].field.name}"
        else:
            label = _actions(effects, node)
        shapes.append(_text(x, y + 4, label))
    return max(y for _, y in places.values()) + 2 * _MARGIN


def _text(x: float, y: float, label: str) -> str:
    short = label if len(label) <= _LABEL_CHARACTERS else label[: _LABEL_CHARACTERS - 1] + "…"
    return f'<text x="{x:.0f}" y="{y:.0f}"><title>{escape(label)}</title>{escape(short)}</text>'


def _actions(effects: Effects, node: Leaf) -> str:
    ports, calls, tracked = effects.split(node.subscribers)
    words = [f"fwd({', '.join(map(str, ports))})"] * bool(ports)
    words += (f"{call.action}(…)" for call in calls)
    words += (f"if window {each.parameters[0]}" for each in tracked)
    return " ".join(words) or "drop()"


def _range(field: HeaderField, first: int, end: int) -> str:
    size = 1 << field.bits
    low, high = first - size, end - 1 - size
    if high < 0:
        return "absent"
    if low == high:
        return _value(field, low)
    ends = _value(field, low) if low > 0 else "", _value(field, high) if high < size - 1 else ""
    return "..".join(ends) if any(ends) else "any"


def _value(field: HeaderField, value: int) -> str:
    text = value.to_bytes((field.bits + 7) // 8).decode("latin-1")
    if (field.text or field.bits >= 32) and text.isascii() and text.isprintable():
        return f'"{text.rstrip()}"'
    if field.bits == 128 and value >> 32:
        return str(ip_address(value))
    return str(value - field.signed * (1 << field.bits - 1))

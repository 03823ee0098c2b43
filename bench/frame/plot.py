"""Draws a report as a small SVG: bars from zero to the median, and a line over the range."""

from xml.sax.saxutils import escape

from bench.frame.report import Figure, Report, rounded

WIDTH, LABELS, BARS, LINE = 720, 230, 400, 22
OURS, OTHERS, INK = "#1f77b4", "#a8adb3", "#24292f"


def svg(report: Report) -> str:
    shapes, y = [], 4
    for quantity in report.plotted:
        figures = [figure for figure in report.figures if figure.quantity == quantity]
        heading = ", ".join(filter(None, [quantity, figures[0].unit]))
        shapes.append(f'<text x="10" y="{y + 18}" font-weight="bold">{escape(heading)}</text>')
        y += LINE + 4
        scale = BARS / (max(max(figure.samples) for figure in figures) or 1)
        for figure in figures:
            shapes += _bar(figure, y, scale)
            y += LINE
        y += 6
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{y}" '
            f'font-family="sans-serif" font-size="13" fill="{INK}">',
            f"<title>{escape(report.title)}</title>",
            '<rect width="100%" height="100%" fill="#fff"/>',
            *shapes,
            "</svg>\n",
        ]
    )


def _bar(figure: Figure, y: int, scale: float) -> list[str]:
    low, high = (LABELS + pick(figure.samples) * scale for pick in (min, max))
    colour = OTHERS if figure.subject.startswith(("Kafka", "Python")) else OURS
    length = max(figure.median * scale, 1)
    return [
        f'<text x="{LABELS - 8}" y="{y + 13}" text-anchor="end">{escape(figure.subject)}</text>',
        f'<rect x="{LABELS}" y="{y}" width="{length:.1f}" height="17" fill="{colour}"/>',
        f'<path d="M{low:.1f} {y + 8.5}H{high:.1f}" stroke="{INK}"/>',
        f'<text x="{high + 6:.1f}" y="{y + 13}">{rounded(figure.median)}</text>',
    ]

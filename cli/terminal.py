"""Plain output for a terminal."""

from collections.abc import Iterator, Sequence

import typer


def printable(text: str) -> str:
    """Somebody else wrote it, so it must not steer this terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def columns(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
    return ("".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def print_columns(rows: Sequence[Sequence[str]]) -> None:
    typer.echo("\n".join(columns(rows)))

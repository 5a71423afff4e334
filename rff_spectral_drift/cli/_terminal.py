"""Plain text for a terminal, on which users' text stays text."""

import sys
from collections.abc import Iterable, Sequence

import click

from rff_spectral_drift.messages import printable


def aligned(rows: Sequence[Sequence[object]]) -> list[str]:
    """The rows as an indented table."""
    cells = [list(map(printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [("  " + "  ".join(map(str.ljust, row, widths))).rstrip() for row in cells]


def show(lines: Iterable[str]) -> None:
    """Print, escaping control characters and whatever the output's encoding lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    text = "\n".join(map(printable, lines))
    click.echo(text.encode(encoding, "backslashreplace").decode(encoding))

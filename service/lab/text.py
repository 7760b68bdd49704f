"""Figures and names as text for people."""

import math
from collections.abc import Sequence

PREFIXES = dict(zip(range(-5, 5), ("f", "p", "n", "u", "m", "", "k", "M", "G", "T"), strict=True))
HALF_FRAME_KEY = "without the half-frame factor (each node sends for half of the time)"
SENDING_SHARE = 0.5  # Of the time, for each node of the two-way relays.
ENERGY_KEY = "what the amplifiers draw over time, for each carried bit"


def printable(text: str) -> str:
    """Spell out control characters, so that a caller's name cannot steer the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def si(value: float | None, unit: str, digits: int = 4) -> str:
    if value is None:
        return "-"
    value = float(f"{value:.{digits}g}")
    thousands = math.floor(math.log10(abs(value)) / 3) if value else 0
    if thousands not in PREFIXES or (unit == "s" and thousands > 0):
        thousands = 0
    return f"{value / 1000**thousands:.{max(digits, 3)}g} {PREFIXES[thousands]}{unit}"


def table(header: Sequence[str], rows: Sequence[Sequence[str]], *, text_columns: int) -> str:
    """The first `text_columns` are aligned left, the others right. Empty without rows."""
    cells = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = (
        "  ".join(
            cell.ljust(width) if column < text_columns else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in cells
    )
    return "\n".join(lines) if rows else ""

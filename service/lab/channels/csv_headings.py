"""Which lines of a CSV file stand above its values, and the heading that they give each column."""

from collections.abc import Sequence

import numpy as np

from service.errors import InvalidRequestError
from service.lab.channels.csv_cells import Row, is_missing, is_word, number
from service.lab.channels.headings import TIME_UNITS, labelled_axis, pattern, stated_unit, words
from service.lab.channels.stored import Note, ranges_text

NO_UNIT = "-"
FEWEST_EVEN_STEPS = 3  # Fewer come about by chance.


def part_headings(rows: list[Row], lines: int | None, note: Note) -> tuple[list[Row], list[Row]]:
    """The lines above the values, and all the others. `lines` is their number, if it is known."""
    filled = [row for row in rows if row.cells and not row.is_remark]
    last_line = _last_heading_line(filled) if lines is None else lines
    first_line = next((row.line for row in filled if row.line > last_line), None)
    if first_line is None:
        raise InvalidRequestError("it holds no row of numbers")
    above = [
        row
        for row in rows
        if row.cells and row.line < first_line and (row.is_remark or row.line <= last_line)
    ]
    if above:
        note(f"passed over as headings: line {ranges_text([row.line for row in above], 8)}")
    below = [row for row in rows if row.line > (first_line if row.is_remark else last_line)]
    return above, below


def column_headings(above: list[Row], rows: list[Row]) -> list[str]:
    """A line of units under a line of names is joined to it. NumPy writes headings as a remark."""
    width, first_column = len(rows[0].cells), [row.cells[0] for row in rows]
    plain = [row.cells for row in above if not row.is_remark]
    lines = [cells for cells in plain or [row.cells for row in above[-1:]] if len(cells) == width]
    has_row_names = counts_up(first_column) or all(map(is_word, first_column))
    if not lines and plain and len(plain[-1]) == width - 1 > 1 and has_row_names:
        lines = [["", *plain[-1]]]  # R leaves out the corner.
    if not lines and plain and len(plain[-1]) > width:
        lines = [plain[-1][:width]]  # The last columns have nothing below them.
    if len(plain) > 1 and lines[-1:] == plain[-2:-1] and all(map(_is_unit, plain[-1][:width])):
        lines.append(plain[-1] + [""] * (width - len(plain[-1])))  # The last columns have no unit.
    lines = [["" if cell == NO_UNIT else cell for cell in cells] for cells in lines]
    if lines and not all(map(is_word, lines[-1])):
        lines = lines[-1:]
    return [" ".join(cells[column] for cells in lines).strip() for column in range(width)]


def counts_up(cells: Sequence[str]) -> bool:
    return any(list(cells) == [str(first + i) for i in range(len(cells))] for first in (0, 1))


def all_whole(cells: Sequence[str]) -> bool:
    return all(cell.isdigit() for cell in cells)


def rises_evenly(cells: Sequence[str], fewest_steps: int = FEWEST_EVEN_STEPS) -> bool:
    """As indices and frequencies do, though with a few gaps, such as at the carrier."""
    values = [number(cell) for cell in cells]
    if len(values) <= fewest_steps or not all(isinstance(value, float) for value in values):
        return False
    axis = np.array(values)
    if not (np.abs(axis) < 1e15).all() or (steps := np.diff(axis)).min() <= 0:
        return False
    is_usual = np.isclose(steps, np.median(steps), rtol=0.05, atol=0)
    return bool(is_usual.mean() >= 0.75 and (axis[-1] > 1 or axis[0] <= 0 < axis[-1]))


def _last_heading_line(rows: list[Row]) -> int:
    numeric = [row.cells for row in rows if not all(map(is_word, row.cells))]
    width = max(map(len, numeric[len(numeric) // 2 :]), default=0)  # The last may be a footer.
    count = 0
    names: list[str] = []
    for row in rows:
        is_title = len(row.cells) < width and is_word(row.cells[0])
        if not (is_title or all(map(is_word, row.cells)) or _gives_units(row.cells, names)):
            break
        count, names = count + 1, row.cells
    if len(rows) > count + 1 and _numbers_the_columns(rows[count:], names):
        return rows[count].line
    while 0 < count < len(rows) and _lacks_values(rows[:count], rows[count], width):
        count -= 1
    return rows[count - 1].line if count else 0


def _lacks_values(above: list[Row], below: Row, width: int) -> bool:
    """Whether the last line above is no title, but a named row whose last cells are empty."""
    name, *values = above[-1].cells
    if len(values) + 1 >= width or not (below.cells[0] and is_word(below.cells[0])):
        return False
    if not name or _is_unit(name):
        return False
    numbers = sum(number(cell) is not None for cell in values)
    is_headed = any(len(row.cells) >= width for row in above) and above[-1].width >= width
    holds_values = numbers > 0 or all(map(is_missing, values))
    return pattern(name) == pattern(below.cells[0]) or numbers > 1 or (is_headed and holds_values)


def _is_unit(cell: str) -> bool:
    parts = set(words(cell))
    is_known = labelled_axis(cell) or stated_unit([f"in {cell}"])
    return bool(is_known) or parts <= TIME_UNITS | {"unit", "units"}


def _gives_units(cells: list[str], names: list[str]) -> bool:
    """Such as `MHz,-,-`. Dashes are dead links only beside a label, as in `north,-,-`."""
    labels = [cell for cell, name in zip(cells, names, strict=False) if labelled_axis(name)]
    is_text = all(cell == NO_UNIT or is_word(cell) for cell in cells)
    return is_text and bool(labels) and all(map(_is_unit, labels))


def _numbers_the_columns(rows: list[Row], names: list[str]) -> bool:
    (corner, *first), *others = (row.cells for row in rows)
    if not is_word(corner):
        is_headed = len(set(names)) == len(rows[0].cells) > 1
        if not first and max(map(len, others)) > 1:
            return False  # The label of a row without values.
        return counts_up([corner, *first]) and not (is_headed or all(map(all_whole, others)))
    if counts_up(first) or rises_evenly(first, 2):
        return True
    below = [cells[0] for cells in others]
    labels_rows = counts_up(below) or rises_evenly(below) or all(c and is_word(c) for c in below)
    is_corner = not corner or labelled_axis(corner) is not None
    return is_corner and labels_rows and corner not in below and len(set(first)) == len(first)

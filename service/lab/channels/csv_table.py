"""Which lines of a CSV file are headings, and which columns are labels."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from service.errors import InvalidRequestError
from service.lab.channels.csv_cells import Row, is_word, number, split_rows
from service.lab.channels.headings import INDEX, labelled_axis, pattern
from service.lab.channels.stored import SNAPSHOTS, SUBCARRIERS, Declared, Labels, Note, ranges_text
from service.wire.faults import excerpt

SUMMARY = re.compile(r"(grand |sub)?(total|sum|mean|average)s?\b", re.IGNORECASE)
NO_UNIT = "-"
FEWEST_EVEN_STEPS = 3  # Fewer come about by chance.


@dataclass(frozen=True)
class Table:
    headings: list[str]  # One for each column, empty where there is none.
    rows: list[Row]  # Of that many cells each.
    label_axes: dict[int, str]  # For each column of labels, the axis that it labels, or INDEX.

    @property
    def value_columns(self) -> list[int]:
        return [column for column in range(len(self.headings)) if column not in self.label_axes]

    def column(self, index: int) -> Labels:
        return tuple(row.cells[index] for row in self.rows)


def read_table(content: bytes, declared: Declared, note: Note) -> Table:
    above, body = _part_headings(split_rows(content), declared)
    filled = _of_one_width([row for row in body if row.cells], above, declared)
    headings = _headings(above, filled)
    if above:
        note(f"passed over as headings: line {ranges_text([row.line for row in above], 8)}")
    for row in filled:
        if SUMMARY.match(row.cells[0]):
            raise InvalidRequestError(f"line {row.line} sums up the others; delete it")
    label_axes = _label_axes(headings, filled, declared)
    table = Table(headings, filled, label_axes)
    if not table.value_columns:
        raise InvalidRequestError("it holds labels, but no column of values")
    if declared.heading_lines is None and not any(headings):
        _refuse_numbers_as_headings(table, declared)
    if label_axes:
        columns = (
            f"{c + 1} ({excerpt(headings[c])})" if headings[c] else f"{c + 1}" for c in label_axes
        )
        note(f"passed over as labels: column {', '.join(columns)}")
    return Table(headings, _with_blank_rows(table, body, declared, note), label_axes)


def counts_up(cells: Sequence[str]) -> bool:
    return any(list(cells) == [str(first + i) for i in range(len(cells))] for first in (0, 1))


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


def _part_headings(rows: list[Row], declared: Declared) -> tuple[list[Row], list[Row]]:
    """The lines above the values, and the others without remarks."""
    filled = [row for row in rows if row.cells and not row.is_remark]
    last_line = declared.heading_lines
    if last_line is None:
        width, last_line = len(filled[-1].cells) if filled else 0, 0
        names: list[str] = []
        while filled and (
            _is_heading(filled[0].cells, width) or _gives_units(filled[0].cells, names)
        ):
            last_line, names, _ = filled.pop(0)
        if len(filled) > 1 and _numbers_the_columns(filled):
            last_line = filled.pop(0).line
    first_line = next((row.line for row in filled if row.line > last_line), None)
    if first_line is None:
        raise InvalidRequestError("it holds no row of numbers")
    above = [
        row
        for row in rows
        if row.cells and row.line < first_line and (row.is_remark or row.line <= last_line)
    ]
    return above, [row for row in rows if row.line > last_line and not row.is_remark]


def _is_heading(cells: list[str], width: int) -> bool:
    is_title = len(cells) < width and is_word(cells[0])
    return is_title or all(map(is_word, cells))


def _gives_units(cells: list[str], names: list[str]) -> bool:
    """Such as `MHz,-,-`. Dashes are dead links only beside a label, as in `north,-,-`."""
    labels = [cell for cell, name in zip(cells, names, strict=False) if labelled_axis(name)]
    is_text = all(cell == NO_UNIT or is_word(cell) for cell in cells)
    return is_text and bool(labels) and all(c == NO_UNIT or labelled_axis(c) for c in labels)


def _all_whole(cells: Sequence[str]) -> bool:
    return all(cell.isdigit() for cell in cells)


def _numbers_the_columns(rows: list[Row]) -> bool:
    (corner, *first), *others = (row.cells for row in rows)
    if not is_word(corner):
        return counts_up([corner, *first]) and not all(map(_all_whole, others))
    if counts_up(first) or rises_evenly(first, 2):
        return True
    below = [cells[0] for cells in others]
    labels_rows = counts_up(below) or rises_evenly(below) or all(c and is_word(c) for c in below)
    is_corner = not corner or labelled_axis(corner) is not None
    return is_corner and labels_rows and corner not in below and len(set(first)) == len(first)


def _of_one_width(rows: list[Row], above: list[Row], declared: Declared) -> list[Row]:
    width = max(len(row.cells) for row in rows)
    for row in () if declared.missing_is_dead else rows:
        if len(row.cells) != len(rows[0].cells):
            raise InvalidRequestError(
                f"line {row.line} has {len(row.cells)} cell(s), but line {rows[0].line} has "
                f"{len(rows[0].cells)}; for dead links, pass {declared.flag('missing-is-dead')}"
            )
    headings = above[-1].cells if above else []
    while width < len(headings) and pattern(headings[width]) == pattern(headings[width - 1]):
        width += 1  # Such as `relay2` after `relay1`, with nothing below it.
    return [Row(row.line, row.cells + [""] * (width - len(row.cells))) for row in rows]


def _headings(above: list[Row], rows: list[Row]) -> list[str]:
    """A line of units under a line of names is joined to it. NumPy writes headings as a remark."""
    width, first_column = len(rows[0].cells), [row.cells[0] for row in rows]
    plain = [row.cells for row in above if not row.is_remark]
    lines = [cells for cells in plain or [row.cells for row in above[-1:]] if len(cells) == width]
    has_row_names = counts_up(first_column) or all(map(is_word, first_column))
    if not lines and plain and len(plain[-1]) == width - 1 > 1 and has_row_names:
        lines = [["", *plain[-1]]]  # R leaves out the corner.
    if not lines and plain and len(plain[-1]) > width:
        lines = [plain[-1][:width]]  # The last columns have nothing below them.
    lines = [["" if cell == NO_UNIT else cell for cell in cells] for cells in lines]
    if lines and not all(map(is_word, lines[-1])):
        lines = lines[-1:]
    return [" ".join(cells[column] for cells in lines).strip() for column in range(width)]


def _label_axes(headings: list[str], rows: list[Row], declared: Declared) -> dict[int, str]:
    columns = list(zip(*(row.cells for row in rows), strict=True))
    if declared.label_columns is not None:
        leading = headings[: declared.label_columns]
        return {index: labelled_axis(heading) or INDEX for index, heading in enumerate(leading)}
    axes = {
        index: axis
        for index, (heading, cells) in enumerate(zip(headings, columns, strict=True))
        if (axis := labelled_axis(heading)) and headings.count(heading) == 1
        if _could_label(axis, cells)
    }
    is_text = [all(map(is_word, cells)) for cells in columns]
    if declared.missing_is_dead:  # Then a column of nothing is one of dead links.
        is_text = [text and any(cells) for text, cells in zip(is_text, columns, strict=True)]
    edges = [range(len(columns) - 1)]
    if any(headings) or len(rows) > 1:
        edges.append(range(len(columns) - 1, 0, -1))
    for edge in edges:
        for index in edge:
            if not (is_text[index] or index in axes):
                break
            if headings[index] and not any(columns[index]) and index not in axes:
                break  # Values are missing, and to pass them over would shift the others.
            axes.setdefault(index, INDEX)
    _refuse_unheaded_long_format(columns, axes, declared)
    values = [index for index in range(len(columns)) if index not in axes]
    if len(values) > 1 and _is_index(values, headings, columns, declared):
        axes[values[0]] = INDEX
    return dict(sorted(axes.items()))


def _could_label(axis: str, cells: Sequence[str]) -> bool:
    """Gains may stand under a heading such as `relay` too."""
    if axis in (SNAPSHOTS, INDEX) or _all_whole(cells) or any(c and is_word(c) for c in cells):
        return True
    values = [number(cell) for cell in cells]
    real = [value for value in values if isinstance(value, float) and not math.isnan(value)]
    if axis == SUBCARRIERS:
        return bool(real) and (max(real) >= 1 or min(real) <= 0 <= max(real))
    return bool(real) and all(value >= 0 and value.is_integer() for value in real)


def _is_index(
    values: list[int], headings: list[str], columns: list[Labels], declared: Declared
) -> bool:
    """Whether the first of the columns `values` only numbers the rows."""
    first, second = values[:2]
    heading, cells = headings[first], columns[first]
    if heading and pattern(heading) == pattern(headings[second]):
        return False
    is_set_apart = any(headings) or (len(cells) > 1 and not all(map(_all_whole, columns)))
    if first == 0 and counts_up(cells) and is_set_apart:
        return True
    if rises_evenly(cells, 2) and not heading and any(headings):
        return True
    suspect = second if len(set(cells)) == 1 and len(values) > 2 else first
    if rises_evenly(columns[suspect]) and not rises_evenly(columns[values[-1]]):
        flag = declared.flag("label-columns")
        raise InvalidRequestError(
            f"column {suspect + 1} rises in even steps, as indices and frequencies do; "
            f"pass {flag} {suspect + 1}, or {flag} {first} if it holds gains"
        )
    return False


def _refuse_numbers_as_headings(table: Table, declared: Declared) -> None:
    first, last = ([table.rows[i].cells[c] for c in table.value_columns] for i in (0, -1))
    if rises_evenly(first) and not rises_evenly(last):
        line, flag = table.rows[0].line, declared.flag("heading-lines")
        raise InvalidRequestError(
            f"line {line} rises in even steps, as indices and frequencies do; "
            f"pass {flag} {line}, or {flag} {line - 1} if it holds gains"
        )


def _refuse_unheaded_long_format(
    columns: list[Labels], axes: dict[int, str], declared: Declared
) -> None:
    rows = len(columns[0])
    for count in range(2, min(len(columns), 5)):
        if all(axes.get(index, INDEX) != INDEX for index in range(count)):
            continue
        sizes = [len(set(cells)) for cells in columns[:count]]
        is_grid = max(sizes) <= rows / 2 and math.prod(sizes) <= 1.5 * rows
        if is_grid and len(set(zip(*columns[:count], strict=True))) == rows:
            if len({axis for axis in axes.values() if axis != INDEX}) > 1:
                return
            raise InvalidRequestError(
                f"columns 1 to {count} run through a grid, as in a table with one gain a line; "
                "head them as in 'relay,subcarrier,gain_db', or pass "
                f"{declared.flag('label-columns')} 0 if they hold gains"
            )


def _with_blank_rows(table: Table, body: list[Row], declared: Declared, note: Note) -> list[Row]:
    """A row without values takes a place, unless the others have labels."""
    first, last = table.rows[0].line, table.rows[-1].line
    blank = [row.line for row in body if not row.cells]
    has_heading = any(table.headings)
    empty = sorted(set(range(first, last)) - {row.line for row in body})
    if len(table.headings) == 1:  # A single column has no delimiter to mark a blank row.
        blank, empty = sorted(blank + empty), []
    if not any(any(table.column(index)) for index in table.label_axes):
        if declared.missing_is_dead:
            dead = [Row(line, [""] * len(table.headings)) for line in blank]
            return sorted(table.rows + dead)
        if shifting := [line for line in blank if line < last and (has_heading or line > first)]:
            raise InvalidRequestError(
                f"line {shifting[0]} is blank, and to pass it over would shift the rows below; "
                f"delete it, or pass {declared.flag('missing-is-dead')} if its links are dead"
            )
    if blank or empty:
        note(f"passed over as holding no values: line {ranges_text(sorted(blank + empty), 8)}")
    return table.rows

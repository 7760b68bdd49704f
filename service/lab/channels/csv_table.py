"""Which lines of a CSV file are headings, and which columns are labels."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from service.errors import InvalidRequestError
from service.lab.channels.csv_cells import Row, is_word, number, split_rows
from service.lab.channels.csv_headings import (
    all_whole,
    column_headings,
    counts_up,
    part_headings,
    rises_evenly,
)
from service.lab.channels.csv_strays import (
    SECOND_TABLE,
    refuse_parted_rows,
    refuse_stray_lines,
    restart,
)
from service.lab.channels.headings import INDEX, labelled_axis, pattern
from service.lab.channels.stored import (
    SNAPSHOTS,
    SUBCARRIERS,
    Declared,
    Labels,
    Note,
    listed,
    ranges_text,
)
from service.wire.faults import excerpt

LIST_OF_NUMBERS = re.compile(r"(?<![\w\]])[\[{]\s*[-+(]?[0-9.][^\s,\]}]*[\s,]+[-+(]?[0-9.]")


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
    lines = split_rows(content)
    above, below = part_headings(lines, declared.heading_lines, note)
    body = [row for row in below if not row.is_remark]
    filled = [row for row in body if row.cells]
    _refuse_lists(filled)
    refuse_stray_lines(filled, above, declared)
    filled = _of_one_width(filled, above, declared)
    headings = column_headings(above, filled)
    label_axes = _label_axes(headings, filled, declared)
    table = Table(headings, filled, label_axes)
    if not table.value_columns:
        raise InvalidRequestError("it holds labels, but no column of values")
    _refuse_second_table(table, lines, declared)
    if any(headings) and (unused := above[-1].cells[len(headings) :]):
        note(f"passed over as holding no values: {listed(unused)}")
    if remarks := [row.line for row in below if row.is_remark]:
        note(f"passed over as remarks: line {ranges_text(remarks, 8)}")
    if declared.heading_lines is None and not any(headings):
        _refuse_numbers_as_headings(table, declared)
    if label_axes:
        columns = (
            f"{c + 1} ({excerpt(headings[c])})" if headings[c] else f"{c + 1}" for c in label_axes
        )
        note(f"passed over as labels: column {', '.join(columns)}")
    return Table(headings, _with_blank_rows(table, body, declared, note), label_axes)


def _refuse_lists(rows: list[Row]) -> None:
    """A bracket would cling to the first and last number, which would then pass for labels."""
    for row in rows:
        if LIST_OF_NUMBERS.search(" ".join(row.cells)):
            raise InvalidRequestError(
                f"line {row.line} holds a list in brackets; save each gain in a cell of its own, "
                "and pairs of real and imaginary parts as complex values"
            )


def _of_one_width(rows: list[Row], above: list[Row], declared: Declared) -> list[Row]:
    width = max(len(row.cells) for row in rows)
    headings = above[-1].cells if above else []
    lengths = Counter(len(row.cells) for row in rows)
    usual = max(rows, key=lambda row: (lengths[len(row.cells)], len(row.cells)))
    for row in () if declared.missing_is_dead else rows:
        # Delimiters mark empty cells, but a spreadsheet also adds them for one value on the side.
        is_aside = len(row.cells) > max(len(usual.cells), len(headings)) and not is_word(
            row.cells[-1]
        )
        if is_aside or row.width < width:
            other = usual if is_aside else max(rows, key=lambda row: len(row.cells))
            raise InvalidRequestError(
                f"line {row.line} has {len(row.cells)} cell(s), but line {other.line} has "
                f"{len(other.cells)}; delete what is not part of the table, or write NaN for "
                "each value that a line lacks"
            )
    while width < len(headings) and pattern(headings[width]) == pattern(headings[width - 1]):
        width += 1  # Such as `relay2` after `relay1`, with nothing below it.
    return [row._replace(cells=row.cells + [""] * (width - len(row.cells))) for row in rows]


def _refuse_second_table(table: Table, lines: list[Row], declared: Declared) -> None:
    leading = [
        c for c, axis in table.label_axes.items() if axis != INDEX or c < table.value_columns[0]
    ]
    labels = [tuple(row.cells[column] for column in leading) for row in table.rows]
    axes = set(table.label_axes.values()) - {INDEX}
    if len(axes) > 1 or len(set(labels)) == len(labels) > 1:
        return
    refuse_parted_rows(table.rows, lines, declared)
    if SNAPSHOTS not in axes and (place := restart(labels)):
        line = table.rows[place].line
        raise InvalidRequestError(f"the labels begin again in line {line}; {SECOND_TABLE}")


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
    if axis in (SNAPSHOTS, INDEX) or not any(cells):
        return True
    if all_whole(cells) or any(cell and is_word(cell) for cell in cells):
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
    heading, cells = headings[first], columns[first][: restart(columns[first])]
    if heading and pattern(heading) == pattern(headings[second]):
        return False
    is_set_apart = any(headings) or (len(cells) > 1 and not all(map(all_whole, columns)))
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
            dead = [Row(line, [""] * len(table.headings), len(table.headings)) for line in blank]
            return sorted(table.rows + dead)
        if shifting := [line for line in blank if line < last and (has_heading or line > first)]:
            raise InvalidRequestError(
                f"line {shifting[0]} is blank, and to pass it over would shift the rows below; "
                f"delete it, or pass {declared.flag('missing-is-dead')} if its links are dead"
            )
    if blank or empty:
        note(f"passed over as holding no values: line {ranges_text(sorted(blank + empty), 8)}")
    return table.rows

"""The place along each axis that a CSV table's columns of labels give to each of its rows."""

import math
import re
from typing import NamedTuple

import numpy as np

from service.errors import InvalidRequestError
from service.lab.channels.csv_cells import is_missing, number
from service.lab.channels.csv_table import Table
from service.lab.channels.headings import INDEX, words
from service.lab.channels.stored import SNAPSHOTS, Labels, listed
from service.wire.faults import excerpt

OUTER_COUNTERS = {"rb", "prb", "block", "frame", "sfn"}  # Subcarriers and slots count within them.
LONGEST_STEP = 0.25  # Of a counter's period. Longer steps are disorder rather than a wrap.

SortKey = tuple[float, str]


class Levels(NamedTuple):
    labels: Labels  # In the order of the axis.
    places: list[int]  # Of each row among them.


def key_columns(table: Table) -> dict[str, list[int]]:
    """The columns that label each axis. A second one counts only if it tells rows apart."""
    keys: dict[str, list[int]] = {}
    further = []
    for column, axis in table.label_axes.items():
        if axis != INDEX and keys.setdefault(axis, [column]) != [column]:
            further.append(column)
    used = [column for (column,) in keys.values()]
    for column in sorted(further, key=lambda column: _distinct(table, [column])):
        if _distinct(table, [*used, column]) > _distinct(table, used):
            used.append(column)
            keys[table.label_axes[column]].append(column)
    for columns in keys.values():
        columns.sort(key=lambda c: (OUTER_COUNTERS.isdisjoint(words(table.headings[c])), c))
    return keys


def levels(table: Table, columns: list[int]) -> Levels:
    """In rising order, but snapshots whose counter wraps stay in the file's."""
    keys = list(zip(*(_sort_keys(table, column) for column in columns), strict=True))
    label_by_key = {
        key: "/".join(row.cells[column] for column in columns)
        for key, row in zip(keys, table.rows, strict=True)
    }
    is_wrapping = table.label_axes[columns[0]] == SNAPSHOTS and _wraps([k[0] for k in label_by_key])
    order = list(label_by_key) if is_wrapping else sorted(label_by_key)
    places = {key: place for place, key in enumerate(order)}
    return Levels(tuple(map(label_by_key.__getitem__, order)), [places[key] for key in keys])


def refuse_repeats(table: Table, keys: list[list[int]], axes: list[Levels]) -> None:
    columns = [column for key in keys for column in key]
    first_rows: dict[tuple[int, ...], int] = {}
    for index, place in enumerate(zip(*(axis.places for axis in axes), strict=True)):
        first, row = table.rows[first_rows.setdefault(place, index)], table.rows[index]
        if first is row:
            continue
        cure = "correct the label, keep one line, or save each table in a file of its own"
        for column, heading in enumerate(table.headings):
            is_label = column in table.label_axes or column < table.value_columns[-1]
            if not is_label or first.cells[column] == row.cells[column]:
                continue
            is_key = _distinct(table, [*columns, column]) == len(table.rows)
            if is_key and _distinct(table, [column]) <= len(table.rows) / 2:
                cure = (
                    f"column {column + 1} ({excerpt(heading)}) tells them apart, so keep one "
                    "of its values, or head it as user, relay, subcarrier, link or time"
                )
        names = listed([table.headings[column] for column in columns])
        raise InvalidRequestError(
            f"lines {first.line} and {row.line} have the same {names}; {cure}"
        )


def _distinct(table: Table, columns: list[int]) -> int:
    return len(set(zip(*map(table.column, columns), strict=True)))


def _wraps(counts: list[SortKey]) -> bool:
    """As frame numbers do, from 1023 to 0."""
    values = np.array([value for value, _ in counts])
    if not (np.isfinite(values).all() and values.min() >= 0) or (values % 1).any():
        return False
    steps, period = np.diff(values), values.max() + 1
    return bool((steps < 0).any() and (steps % period <= LONGEST_STEP * period).all())


def _sort_keys(table: Table, column: int) -> list[SortKey]:
    cells = table.column(column)
    if absent := {cell for cell in set(cells) if is_missing(cell) or cell.lower() == "nan"}:
        line = table.rows[min(map(cells.index, absent))].line
        raise InvalidRequestError(f"line {line}, column {column + 1}: the label is missing")
    key_by_cell = {cell: _sort_key(cell) for cell in set(cells)}
    return [key_by_cell[cell] for cell in cells]


def _sort_key(label: str) -> SortKey:
    """Numbers by their value, then names with `ue2` before `ue10`."""
    value = number(label)
    if isinstance(value, float) and math.isfinite(value):
        return value, ""
    return math.inf, re.sub("[0-9]+", lambda digits: digits[0].zfill(20), label)

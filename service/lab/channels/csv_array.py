"""A CSV table as an array: a matrix, one gain a line, or a capture with one frame a line."""

import itertools
import math
import re

import numpy as np

from service.errors import InvalidRequestError
from service.lab.channels import headings as told
from service.lab.channels.csv_absent import check_absent_lines
from service.lab.channels.csv_cells import is_word
from service.lab.channels.csv_columns import choose_a_column, chosen_values, refuse_odd_heading
from service.lab.channels.csv_labels import key_columns, levels, refuse_repeats
from service.lab.channels.csv_table import Table, read_table
from service.lab.channels.stored import LINKS, SNAPSHOTS, Declared, Labels, Note, StoredArray
from service.wire.faults import excerpt

Keys = dict[str, list[int]]  # For each axis, the columns that label it.
MOST_VALUES = 50_000_000  # A few lines with labels of their own span a vast grid.
NAMED_NUMBER = re.compile(r"([^\W\d_]+)[ _]*(-?[0-9]+(?:/[0-9]+)?)")


def read_csv_array(content: bytes, name: str | None, declared: Declared, note: Note) -> StoredArray:
    """`name` chooses one column of values by its heading."""
    table = read_table(content, declared, note)
    keys = key_columns(table)
    values, headings = chosen_values(table, name, declared, note)
    if len(keys) > 1:
        return _long_format(table, keys, values, headings, declared, note)
    return _capture(values, headings) or _matrix(table, keys, values, headings, declared)


def _matrix(
    table: Table, keys: Keys, values: np.ndarray, headings: list[str], declared: Declared
) -> StoredArray:
    refuse_odd_heading(headings, declared)
    labels: dict[int, Labels] = {1: tuple(headings)} if all(headings) else {}
    row_axis = next(iter(keys), None)
    candidates = [*keys.values(), *([c] for c in table.label_axes if all(table.column(c)))]
    if candidates:
        key = candidates[0]
        labels[0] = tuple("/".join(row.cells[column] for column in key) for row in table.rows)
        if row_axis != SNAPSHOTS and not all(map(is_word, headings)):
            row_axis = None  # Beside numbers, the corner may as well say what the columns are.
        if row_axis and row_axis != SNAPSHOTS:
            refuse_repeats(table, [key], [levels(table, key)])
        row_axis = row_axis or told.counted_axis(labels[0])
    axes = row_axis, told.counted_axis(headings)
    return StoredArray(values, axes, labels, told.stated_unit(headings))


def _capture(values: np.ndarray, headings: list[str]) -> StoredArray | None:
    """Headings such as `Sub 3 RXTX 1/0` hold two axes, and then each row is a snapshot."""
    fields = [NAMED_NUMBER.findall(heading.lower()) for heading in headings]
    names = [name for name, _ in fields[0]]
    if len(names) < 2 or any([name for name, _ in found] != names for found in fields):
        return None
    keys = {name: tuple(found[index][1] for found in fields) for index, name in enumerate(names)}
    keys = {n: key for n, key in keys.items() if len(set(key)) > 1 or told.axis_of_word(n) == LINKS}
    if len(keys) < 2:
        return None
    levels = [tuple(dict.fromkeys(key)) for key in keys.values()]
    axes = [told.axis_of_word(name) or (LINKS if name in ("rx", "tx") else None) for name in keys]
    order = {pair: column for column, pair in enumerate(zip(*keys.values(), strict=True))}
    if None in axes or not len(order) == len(headings) == math.prod(map(len, levels)):
        shown = " x ".join(f"{len(set(key))} of {excerpt(name)}" for name, key in keys.items())
        raise InvalidRequestError(f"its headings show {shown} side by side; save one axis a side")
    grid = values[:, [order[pair] for pair in itertools.product(*levels)]]
    grid = grid.reshape(len(values), *map(len, levels))
    return StoredArray(
        grid, (SNAPSHOTS, *axes), dict(enumerate(levels, 1)), told.stated_unit(headings)
    )


def _long_format(
    table: Table,
    keys: Keys,
    values: np.ndarray,
    headings: list[str],
    declared: Declared,
    note: Note,
) -> StoredArray:
    column_axis = told.counted_axis(headings) if len(headings) > 1 else None
    axes = {axis: levels(table, columns) for axis, columns in keys.items()}
    refuse_repeats(table, list(keys.values()), list(axes.values()))
    if len(headings) > 1 and (column_axis is None or column_axis in keys):
        raise choose_a_column(headings)
    names, places = zip(*axes.values(), strict=True)
    shape = tuple(map(len, names))
    if math.prod(shape) * len(headings) > MOST_VALUES:
        raise InvalidRequestError(f"its labels span {shape}, but it has only {len(values)} lines")
    is_given = np.zeros(shape, bool)
    is_given[places] = True
    if not is_given.all():
        check_absent_lines(table, axes, is_given, declared)
    if SNAPSHOTS in axes and (np.diff(list(dict.fromkeys(axes[SNAPSHOTS].places))) < 0).any():
        note("its snapshots are not in the order of their labels, and were sorted by them")
    grid = np.full((*shape, len(headings)), np.nan, values.dtype)
    grid[places] = values
    labels, unit = dict(enumerate(names)), told.stated_unit(headings)
    if column_axis is None:
        return StoredArray(grid[..., 0], tuple(keys), labels, unit)
    return StoredArray(grid, (*keys, column_axis), labels | {len(keys): tuple(headings)}, unit)

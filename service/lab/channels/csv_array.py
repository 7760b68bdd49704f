"""A CSV table as an array: a matrix, one gain a line, or a capture with one frame a line."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from service.errors import InvalidRequestError
from service.lab.channels import headings as told
from service.lab.channels.csv_cells import MISSING, is_word, number, value_at
from service.lab.channels.csv_table import Table, read_table
from service.lab.channels.stored import LINKS, SNAPSHOTS, Declared, Labels, Note, StoredArray
from service.wire.faults import excerpt

MOST_VALUES = 50_000_000  # A few lines with labels of their own span a vast grid.
NAMED_NUMBER = re.compile(r"([^\W\d_]+)[ _]*(-?[0-9]+(?:/[0-9]+)?)")


def read_csv_array(content: bytes, name: str | None, declared: Declared, note: Note) -> StoredArray:
    """`name` chooses one column of values by its heading."""
    table = read_table(content, declared, note)
    keys: dict[str, int] = {}
    for column, axis in table.label_axes.items():
        if axis != told.INDEX:
            keys.setdefault(axis, column)
    columns = _chosen_columns(table, name, note)
    headings = [table.headings[column] for column in columns]
    values = np.array([[value_at(row, c, declared) for c in columns] for row in table.rows])
    values, headings = _join_complex_parts(values, headings)
    if any("dbm" in told.words(heading) for heading in headings):
        note("its headings say dBm, a power; a gain is that less the power that was sent")
    if len(keys) > 1:
        return _long_format(table, keys, values, headings, declared)
    return _capture(values, headings) or _matrix(table, keys, values, headings, declared)


def _chosen_columns(table: Table, name: str | None, note: Note) -> list[int]:
    columns = table.value_columns
    if name is None:
        return columns
    chosen = [column for column in columns if table.headings[column] == name]
    if len(chosen) != 1:
        raise _choose_a_column([table.headings[column] for column in columns])
    if others := [table.headings[column] for column in columns if column not in chosen]:
        note(f"passed over: {_listed(others)}")
    return chosen


def _listed(headings: Sequence[str]) -> str:
    return ", ".join(map(excerpt, headings[:8])) + (", ..." if len(headings) > 8 else "")


def _choose_a_column(headings: list[str]) -> InvalidRequestError:
    if not any(headings):
        return InvalidRequestError("it holds no named column")
    return InvalidRequestError(f"choose a column as FILE:NAME; it holds {_listed(headings)}")


def _join_complex_parts(values: np.ndarray, headings: list[str]) -> tuple[np.ndarray, list[str]]:
    """Neighbours such as `h0_re`, `h0_im` become one column."""
    parts = [told.words(heading) for heading in headings]
    if len(parts) > 1 and any(told.PHASES.intersection(words) for words in parts):
        raise InvalidRequestError(
            f"its headings show phases ({_listed(headings)}); delete those columns, "
            "or choose one column as FILE:NAME"
        )
    if not any(told.IMAGINARY_PARTS.intersection(words) for words in parts):
        return values, headings
    real = [[word for word in words if word not in told.REAL_PARTS] for words in parts[::2]]
    imaginary = [[w for w in words if w not in told.IMAGINARY_PARTS] for words in parts[1::2]]
    if real != imaginary or np.iscomplexobj(values):
        raise InvalidRequestError(
            f"its headings show parts of complex values ({_listed(headings)}); "
            "let each imaginary part follow its real part, with no other column of numbers"
        )
    joined = values[:, ::2].astype(np.complex128)
    joined.imag = values[:, 1::2]
    return joined, [" ".join(words) for words in real]


def _matrix(
    table: Table, keys: dict[str, int], values: np.ndarray, headings: list[str], declared: Declared
) -> StoredArray:
    _refuse_odd_heading(headings, declared)
    labels: dict[int, Labels] = {1: tuple(headings)} if all(headings) else {}
    row_axis = next(iter(keys), None)
    columns = [*keys.values(), *(c for c in table.label_axes if all(table.column(c)))]
    if columns:
        labels[0] = table.column(columns[0])
        if row_axis != SNAPSHOTS and not all(map(is_word, headings)):
            row_axis = None  # Beside numbers, the corner may as well say what the columns are.
        if row_axis and row_axis != SNAPSHOTS:
            _refuse_repeats(table, [columns[0]])
        row_axis = row_axis or told.counted_axis(labels[0])
    axes = row_axis, told.counted_axis(headings)
    return StoredArray(values, axes, labels, told.stated_unit(headings))


def _refuse_odd_heading(headings: list[str], declared: Declared) -> None:
    """Such as `distance_m` beside `relay0` and `relay1`."""
    usual, count = Counter(map(told.pattern, headings)).most_common(1)[0]
    odd = [heading for heading in headings if heading and "#" not in told.pattern(heading)]
    if odd and count > max(1, len(odd)) and "#" in usual and declared.label_columns is None:
        example = next(heading for heading in headings if told.pattern(heading) == usual)
        raise InvalidRequestError(
            f"the heading {excerpt(odd[0])} is unlike {excerpt(example)} and the others; delete "
            f"that column, or say by {declared.flag('label-columns')} how many precede the gains"
        )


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
    table: Table, keys: dict[str, int], values: np.ndarray, headings: list[str], declared: Declared
) -> StoredArray:
    column_axis = told.counted_axis(headings) if len(headings) > 1 else None
    if len(headings) > 1 and (column_axis is None or column_axis in keys):
        raise _choose_a_column(headings)
    _refuse_repeats(table, list(keys.values()))
    levels, places = zip(*(_levels(table, column) for column in keys.values()), strict=True)
    shape = tuple(map(len, levels))
    if math.prod(shape) * len(headings) > MOST_VALUES:
        raise InvalidRequestError(f"its labels span {shape}, but it has only {len(values)} lines")
    is_given = np.zeros(shape, bool)
    is_given[places] = True
    if not (is_given.all() or declared.missing_is_dead):
        absent = np.unravel_index(is_given.argmin(), shape)
        place = ", ".join(
            f"{axis.removesuffix('s')} {excerpt(labels[index])}"
            for axis, labels, index in zip(keys, levels, absent, strict=True)
        )
        raise InvalidRequestError(
            f"no line gives {place}; if the link is dead there, "
            f"pass {declared.flag('missing-is-dead')}"
        )
    grid = np.full((*shape, len(headings)), np.nan, values.dtype)
    grid[places] = values
    labels, unit = dict(enumerate(levels)), told.stated_unit(headings)
    if column_axis is None:
        return StoredArray(grid[..., 0], tuple(keys), labels, unit)
    return StoredArray(grid, (*keys, column_axis), labels | {len(keys): tuple(headings)}, unit)


def _levels(table: Table, column: int) -> tuple[Labels, list[int]]:
    """A column's labels in rising order, and each row's place among them."""
    cells = table.column(column)
    if absent := {cell for cell in set(cells) if not cell or cell.lower() in MISSING | {"nan"}}:
        line = table.rows[min(map(cells.index, absent))].line
        raise InvalidRequestError(f"line {line}, column {column + 1}: the label is missing")
    key_by_cell = {cell: _sort_key(cell) for cell in set(cells)}
    label_by_key = {key_by_cell[cell]: cell for cell in cells}
    places = {key: place for place, key in enumerate(sorted(label_by_key))}
    return tuple(label_by_key[key] for key in places), [places[key_by_cell[c]] for c in cells]


def _sort_key(label: str) -> tuple[float, str]:
    """Numbers by their value, then names with `ue2` before `ue10`."""
    value = number(label)
    if isinstance(value, float) and math.isfinite(value):
        return value, ""
    return math.inf, re.sub("[0-9]+", lambda digits: digits[0].zfill(20), label)


def _refuse_repeats(table: Table, columns: list[int]) -> None:
    first_lines: dict[tuple[int, ...], int] = {}
    places = zip(*(_levels(table, column)[1] for column in columns), strict=True)
    for row, place in zip(table.rows, places, strict=True):
        if first_lines.setdefault(place, row.line) != row.line:
            names = _listed([table.headings[column] for column in columns])
            raise InvalidRequestError(
                f"lines {first_lines[place]} and {row.line} have the same {names}; keep one, or "
                "head the column that tells them apart as user, relay, subcarrier, link or time"
            )

"""A matrix from text as spreadsheets, MATLAB, NumPy and pandas save it."""

import csv
import io
import json
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from service.errors import InvalidRequestError
from service.wire.faults import excerpt

Note = Callable[[str], None]

_MAGNITUDE = r"(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]+)?|inf|infinity|nan)"
REAL = re.compile(rf"[+-]?{_MAGNITUDE}")
COMPLEX = re.compile(rf"(?:[+-]?{_MAGNITUDE}(?=[+-]))?[+-]?{_MAGNITUDE}?j")
SPACED_SIGN = re.compile(r"(?<=[0-9]) *([+-]) *(?=[0-9.]+(?:e[+-]?[0-9]+)?[ij]\b)", re.IGNORECASE)
MISSING = {"na", "n/a", "#n/a", "null", "none", "-", "#num!", "#value!", "#div/0!", "#ref!"}
SUMMARY = re.compile(r"(grand |sub)?(total|sum|mean|average)s?\b", re.IGNORECASE)
LONGEST_NUMBER = 100


class Row(NamedTuple):
    line: int
    cells: list[str]


def read_csv_matrix(content: bytes, note: Note) -> np.ndarray:
    """Complex if any cell is. `note` hears of each row or column that is passed over as labels."""
    rows = _split(_decode(content))
    width = len(rows[-1].cells) if rows else 0
    has_header = False
    while rows and _is_heading(rows[0].cells, width):
        note(f"line {rows.pop(0).line} is taken as a heading, and not read")
        has_header = True
    if not rows:
        raise InvalidRequestError("it holds no row of numbers")
    if len(rows) > 1 and _numbers_the_columns(rows):
        note(f"line {rows.pop(0).line} only numbers the columns, and is not read")
        has_header = True
    for row in rows:
        if len(row.cells) != len(rows[0].cells):
            raise InvalidRequestError(
                f"line {row.line} has {len(row.cells)} cell(s), "
                f"but line {rows[0].line} has {len(rows[0].cells)}"
            )
    columns = _columns_of_values(rows, has_header)
    if len(columns) < len(rows[0].cells):
        note(
            f"columns {columns.start + 1} to {columns.stop} are taken as values, the rest as labels"
        )
    return np.array([_values(row, columns) for row in rows])


def _decode(content: bytes) -> str:
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InvalidRequestError("it is a workbook or an archive; save the sheet as CSV")
    try:
        text = content.decode(json.detect_encoding(content))
    except UnicodeError:
        text = content.decode("cp1252", "replace")  # What Excel writes on Windows.
    if "\0" in text:
        raise InvalidRequestError("it is not text, nor a .npy, .npz or .mat file")
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\u2212", "-").replace("\xa0", " ")
    return SPACED_SIGN.sub(r"\1", text.replace("\r\n", "\n").replace("\r", "\n"))


def _split(text: str) -> list[Row]:
    is_remark = re.compile(r"\s*(#(?![A-Z/0]+[!A])|%|sep=)").match
    lines = ["" if is_remark(line) else line for line in text.split("\n")]
    last = next((line for line in reversed(lines) if re.search("[0-9]", line)), "").strip()
    delimiter = next((mark for mark in ";\t|" if mark in last), ",")
    if delimiter == "," and re.search(r"[0-9ij)] +[-+(]?[0-9]", last):
        delimiter, lines = " ", [" ".join(line.split()) for line in lines]
    reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append(Row(reader.line_num, cells))
    except csv.Error as error:
        raise InvalidRequestError(f"line {reader.line_num}: {error}") from None
    numeric = [line for line in lines if re.match(r"\s*[-+]?[0-9]", line)]
    if numeric and all(re.fullmatch(r"\s*[-+]?[0-9]+,[0-9][-+0-9eE]*\s*", n) for n in numeric):
        raise InvalidRequestError(
            "it may be two columns, or one with decimal commas; write decimal points to tell which"
        )
    return rows


def _number(cell: str) -> float | complex | None:
    text = cell.lower().replace(",", ".").replace("+-", "-")
    if len(text) > LONGEST_NUMBER:
        return None
    if REAL.fullmatch(text):
        return float(text)
    text = text.removeprefix("(").removesuffix(")")  # Around a real value they could mean minus.
    text = text.removesuffix("i") + "j" if text.endswith("i") else text
    return complex(text) if len(text) > 1 and COMPLEX.fullmatch(text) else None


def _is_word(cell: str) -> bool:
    """Not a number, nor a damaged or missing one."""
    looks_numeric = re.match(r"[-+(]*[.,]?[0-9]", cell) and not re.search("hz$", cell.lower())
    return _number(cell) is None and cell.lower() not in MISSING and not looks_numeric


def _is_heading(cells: list[str], width: int) -> bool:
    is_title = len(cells) < width and _is_word(cells[0])
    return is_title or all(map(_is_word, cells))


def _counts_up(cells: list[str]) -> bool:
    return any(cells == [str(first + i) for i in range(len(cells))] for first in (0, 1))


def _all_whole(cells: list[str]) -> bool:
    return all(cell.isdigit() for cell in cells)


def _numbers_the_columns(rows: list[Row]) -> bool:
    first, *others = (row.cells for row in rows)
    if _is_word(first[0]):  # A corner, then perhaps indices or evenly spaced frequencies.
        axis = np.array([_number(cell) or 0 for cell in first[1:]]).real
        steps = np.diff(axis)
        is_even = len(steps) > 1 and steps[0] > 0 and np.allclose(steps, steps[0], 1e-6, 0)
        return _counts_up(first[1:]) or bool(is_even and axis[-1] > 1)
    return _counts_up(first) and not all(map(_all_whole, others))


def _columns_of_values(rows: list[Row], has_header: bool) -> range:
    """All but the columns of labels, indices or nothing at either side."""
    columns = [list(column) for column in zip(*(row.cells for row in rows), strict=True)]
    first, end = 0, len(columns)
    while end - first > 1 and all(map(_is_word, columns[first])):
        first += 1
    while (
        (has_header or len(rows) > 1) and end - first > 1 and all(map(_is_word, columns[end - 1]))
    ):
        end -= 1
    is_set_apart = has_header or (len(rows) > 1 and not all(map(_all_whole, columns)))
    has_index = first == 0 < end - 1 and _counts_up(columns[0]) and is_set_apart
    return range(first + has_index, end)


def _values(row: Row, columns: range) -> list[float | complex]:
    if SUMMARY.match(row.cells[0]):
        raise InvalidRequestError(f"line {row.line} sums up the others; delete it")
    values = []
    for column in columns:
        cell = row.cells[column]
        if (value := _number(cell)) is None:
            cause = f"{excerpt(cell)} is not a number" if cell else "the cell is empty"
            raise InvalidRequestError(f"line {row.line}, column {column + 1}: {cause}")
        values.append(value)
    return values

"""Rows and numbers from text as spreadsheets, MATLAB, NumPy and pandas save it."""

import csv
import io
import json
import math
import re
from typing import NamedTuple

from service.errors import InvalidRequestError
from service.lab.channels.stored import Declared
from service.wire.faults import excerpt

_MAGNITUDE = r"(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]+)?|inf|infinity|nan)"
REAL = re.compile(rf"[+-]?{_MAGNITUDE}")
COMPLEX = re.compile(rf"(?:[+-]?{_MAGNITUDE}(?=[+-]))?[+-]?{_MAGNITUDE}?j")
SPACED_SIGN = re.compile(r"(?<=[0-9]) *([+-]) *(?=[0-9.]+(?:e[+-]?[0-9]+)?[ij]\b)", re.IGNORECASE)
MISSING = {"na", "n/a", "#n/a", "null", "none", "-", "#num!", "#value!", "#div/0!", "#ref!"}
LONGEST_NUMBER = 100
REMARK = re.compile(r"\s*(#(?![A-Z/0]+[!A])|%|sep=)")


class Row(NamedTuple):
    line: int
    cells: list[str]  # Without the empty ones at the end, so a row of delimiters alone has none.
    is_remark: bool = False


def split_rows(content: bytes) -> list[Row]:
    """A row for each line that is not empty."""
    lines = _decode(content).split("\n")
    remarks = {at: REMARK.match(line) for at, line in enumerate(lines, 1)}
    data = [line for at, line in enumerate(lines, 1) if not remarks[at]]
    last = next((line for line in reversed(data) if re.search("[0-9]", line)), "").strip()
    delimiter = next((mark for mark in ";\t|" if mark in last), ",")
    if delimiter == "," and re.search(r"[0-9ij)] +[-+(]?[0-9]", last):
        delimiter, lines = " ", [" ".join(line.split()) for line in lines]
    numeric = [line for line in data if re.match(r"\s*[-+]?[0-9]", line)]
    if numeric and all(re.fullmatch(r"\s*[-+]?[0-9]+,[0-9][-+0-9eE]*\s*", n) for n in numeric):
        raise InvalidRequestError(
            "it may be two columns, or one with decimal commas; write decimal points to tell which"
        )
    for at, remark in remarks.items():
        if remark:  # It may hold the headings, but a quote in it must not swallow other lines.
            lines[at - 1] = REMARK.sub("", lines[at - 1], 1).replace('"', "").strip()
    text = "\n".join(line.strip(" ") for line in lines)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for written in filter(None, reader):
            cells = [cell.strip() for cell in written]
            while cells and not cells[-1]:
                cells.pop()
            rows.append(Row(reader.line_num, cells, bool(remarks[reader.line_num])))
    except csv.Error as error:
        raise InvalidRequestError(f"line {reader.line_num}: {error}") from None
    return rows


def value_at(row: Row, column: int, declared: Declared) -> float | complex:
    """The number in a cell. One that is missing is NaN, if the user allows it."""
    cell = row.cells[column]
    if (value := number(cell)) is not None:
        return value
    cause = f"{excerpt(cell)} is not a number" if cell else "the cell is empty"
    if not cell or cell.lower() in MISSING:
        if declared.missing_is_dead:
            return math.nan
        cause += f"; if the link is dead there, pass {declared.flag('missing-is-dead')}"
    raise InvalidRequestError(f"line {row.line}, column {column + 1}: {cause}")


def number(cell: str) -> float | complex | None:
    text = cell.lower().replace(",", ".").replace("+-", "-")
    if len(text) > LONGEST_NUMBER:
        return None
    if REAL.fullmatch(text):
        return float(text)
    text = text.removeprefix("(").removesuffix(")")  # Around a real value they could mean minus.
    text = text.removesuffix("i") + "j" if text.endswith("i") else text
    return complex(text) if len(text) > 1 and COMPLEX.fullmatch(text) else None


def is_word(cell: str) -> bool:
    """Not a number, nor a damaged or missing one."""
    looks_numeric = re.match(r"[-+(]*[.,]?[0-9]", cell) and not re.search("hz$", cell.lower())
    return number(cell) is None and cell.lower() not in MISSING and not looks_numeric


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
    return SPACED_SIGN.sub(r"\1", re.sub(r"\r*\n|\r", "\n", text))

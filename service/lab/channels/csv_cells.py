"""Rows and numbers from text as spreadsheets, MATLAB, NumPy and pandas save it."""

import csv
import io
import itertools
import json
import math
import re
import unicodedata
from typing import NamedTuple

from service.errors import InvalidRequestError
from service.lab.channels.foreign import refuse_foreign_format
from service.lab.channels.stored import Declared
from service.wire.faults import excerpt

_MAGNITUDE = r"(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]+)?|inf|infinity|nan)"
REAL = re.compile(rf"[+-]?{_MAGNITUDE}")
COMPLEX = re.compile(rf"(?:[+-]?{_MAGNITUDE}(?=[+-]))?[+-]?{_MAGNITUDE}?j")
SPACED_SIGN = re.compile(r"(?<=[0-9]) *([+-]) *(?=[0-9.]+(?:e[+-]?[0-9]+)?[ij]\b)", re.IGNORECASE)
BROKEN_FORMULAS = {"#value!", "#ref!"}  # Unlike #NUM!, which the logarithm of 0 gives.
MISSING = {"na", "n/a", "#n/a", "null", "none", "-", "#num!", "#div/0!"} | BROKEN_FORMULAS
LONGEST_NUMBER = 100
LAST_LINES = 5
REMARK = re.compile(r"\s*(#(?![A-Z/0]+[!A])|%|sep=)")
MOMENT = re.compile(
    r"(?:(?P<date>[0-9]{4}[-./][0-9]{1,2}[-./][0-9]{1,2})[ T_])?"
    r"(?P<clock>[0-9]{1,2}[:.][0-9]{2}[:.][0-9]{2})"
    r"(?P<rest>(?:[.,][0-9]+)?(?:Z| ?[-+][0-9]{2}:?[0-9]{2})?)"
)
DATE_BEFORE_CLOCK = re.compile(r"[0-9]{1,4}[-./][0-9]{1,2}[-./][0-9]{1,4} (?=[0-9]{1,2}:)")
TWO_HEADINGS = re.compile(r'(?i)"?[^\W\d][^,]*,(?! |"?\W*(db|dbm|lin|linear)\W*$)[^,]+')


class Row(NamedTuple):
    line: int
    cells: list[str]  # Without the empty ones at the end, so a row of delimiters alone has none.
    width: int  # With them.
    is_remark: bool = False


def split_rows(content: bytes, *, may_be_one_column: bool = True) -> list[Row]:
    """A row for each line that is not empty."""
    lines = _decode(content).split("\n")
    remarks = {at: REMARK.match(line) for at, line in enumerate(lines, 1)}
    data = [line for at, line in enumerate(lines, 1) if not remarks[at]]
    if (delimiter := _delimiter(data)) == " ":
        lines = [" ".join(line.split()) for line in lines]
    numeric = [line for line in data if may_be_one_column and re.match(r"\s*[-+]?[0-9]", line)]
    one_number = r"\s*[-+]?[0-9]+(,[0-9]+)?([eE][-+]?[0-9]+)?\s*"
    is_unclear = "," in "".join(numeric) and all(re.fullmatch(one_number, n) for n in numeric)
    if is_unclear and not TWO_HEADINGS.fullmatch(data[max(data.index(numeric[0]) - 1, 0)]):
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
            rows.append(Row(reader.line_num, cells, len(written), bool(remarks[reader.line_num])))
    except csv.Error as error:
        raise InvalidRequestError(f"line {reader.line_num}: {error}") from None
    return rows


def value_at(row: Row, column: int, declared: Declared) -> float | complex:
    """The number in a cell. One that is missing is NaN, if the user allows it."""
    cell = row.cells[column]
    if (value := number(cell)) is not None:
        return value
    if is_missing(cell) and declared.missing_is_dead:
        return math.nan
    if is_missing(cell) and cell.lower() not in BROKEN_FORMULAS:
        flag = declared.flag("missing-is-dead")
        raise bad_cell(row, column, f"is not a number; if the link is dead there, pass {flag}")
    raise bad_cell(row, column, "is not a number")


def bad_cell(row: Row, column: int, cause: str) -> InvalidRequestError:
    cell = row.cells[column]
    subject = excerpt(cell) if cell else "the cell is empty, so it"
    return InvalidRequestError(f"line {row.line}, column {column + 1}: {subject} {cause}")


def is_missing(cell: str) -> bool:
    return not cell or cell.lower() in MISSING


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


def _delimiter(lines: list[str]) -> str:
    """That of the last line with a digit, unless it is a footer and finds far fewer numbers."""
    numeric = (line.strip() for line in reversed(lines) if re.search("[0-9]", line))
    last = [re.sub('"[^"]*"', "0", line) for line in itertools.islice(numeric, LAST_LINES)]
    last = [DATE_BEFORE_CLOCK.sub("", line) for line in last]  # That space parts no cells.

    def shown_by(line: str) -> str:
        is_spaced = re.search(r"[0-9ij)] +[-+(]?[0-9]", line)
        return next((mark for mark in ";\t|" if mark in line), " " if is_spaced else ",")

    def numbers_found(mark: str) -> int:
        cells = (cell.strip() for line in last for cell in line.split(mark))
        return sum(number(cell) is not None for cell in cells)

    if not last:
        return ","
    likely, best = shown_by(last[0]), max(map(shown_by, last), key=numbers_found)
    return best if numbers_found(best) > 2 * numbers_found(likely) + 1 else likely


def _decode(content: bytes) -> str:
    refuse_foreign_format(content)
    try:
        text = content.decode(json.detect_encoding(content))
    except UnicodeError:
        text = content.decode("cp1252", "replace")  # What Excel writes on Windows.
    if "\0" in text:
        raise InvalidRequestError("it is not text, nor a .npy, .npz or .mat file")
    text = unicodedata.normalize("NFC", re.sub("[\ufeff\u200b]", "", text))
    text = text.rstrip("\x1a").replace("\u2212", "-").replace("\xa0", " ")
    return SPACED_SIGN.sub(r"\1", re.sub(r"\r*\n|\r", "\n", text))

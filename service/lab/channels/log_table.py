"""A CSV file with a line for each event: its headings, numbers and times."""

import math
import re
from datetime import UTC, datetime

import numpy as np

from service.errors import InvalidRequestError
from service.lab.channels.csv_cells import MOMENT, Row, bad_cell, is_word, number, split_rows
from service.lab.channels.csv_headings import column_headings, part_headings
from service.lab.channels.stored import Note, ranges_text
from service.numerics.arrays import Floats

LARGEST_VALUE = 1e20  # Nanoseconds since 1970 fit, and sums stay finite.


def read_log(content: bytes, note: Note) -> tuple[list[str], list[Row]]:
    """A heading for each column, and rows of that many cells."""
    lines = split_rows(content, may_be_one_column=False)
    above, below = part_headings(lines, _line_of_odd_headings(lines), note)
    rows = [row for row in below if row.cells and not row.is_remark]
    if remarks := [row.line for row in below if row.is_remark]:
        if remarks[0] < rows[-1].line:
            raise InvalidRequestError(
                f"line {remarks[0]} is a remark among the values, as before a second trace; "
                "save each trace in a file of its own, or delete that line"
            )
        note(f"passed over as remarks: line {ranges_text(remarks, 8)}")
    width = max(len(row.cells) for row in [*rows[:1], *above[-2:]] if not row.is_remark)
    for row in rows:
        if len(row.cells) > width:
            raise InvalidRequestError(
                f"line {row.line} has {len(row.cells)} cells, but the table has {width} columns"
            )
    rows = [row._replace(cells=row.cells + [""] * (width - len(row.cells))) for row in rows]
    return column_headings(above, rows), rows


def numbers(rows: list[Row], column: int, least: float) -> Floats:
    values = [number(row.cells[column]) for row in rows]
    for row, value in zip(rows, values, strict=True):
        if not isinstance(value, float) or math.isnan(value):
            raise bad_cell(row, column, "is not a number")
        if not least <= value <= LARGEST_VALUE:
            raise bad_cell(row, column, "is negative" if value < 0 else "is too large")
    return np.array(values)


def clock_times_s(rows: list[Row], column: int) -> Floats | None:
    """Since the first, if the column holds times of day, with or without a date."""
    first = rows[0].cells[column]
    if not (":" in first or MOMENT.match(first)):
        return None
    moments = []
    for row in rows:
        if not (moment := read_moment(row.cells[column])):
            cause = "is no time; write seconds, or as in 2024-05-31 13:05:00.25"
            raise bad_cell(row, column, cause)
        moments.append(moment)
    return np.array([(moment - moments[0]).total_seconds() for moment in moments])


def read_moment(cell: str) -> datetime | None:
    """The year must come first, since 01/02 is read in two ways."""
    if not (found := MOMENT.fullmatch(cell)):
        return None
    date = re.findall("[0-9]+", found["date"] or "1970-01-01")
    clock = re.findall("[0-9]+", found["clock"])
    text = "-".join(part.zfill(2) for part in date) + "T" + ":".join(p.zfill(2) for p in clock)
    try:
        moment = datetime.fromisoformat(text + found["rest"].replace(" ", ""))
    except ValueError:
        return None
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def _line_of_odd_headings(lines: list[Row]) -> int | None:
    """Such as `1stSym`, which alone would be a damaged number, among words."""
    for row in (row for row in lines if row.cells and not row.is_remark):
        odd = [cell for cell in row.cells if not is_word(cell)]
        if odd and len(row.cells) > 1:
            are_names = all(re.match(r"[0-9]+[^\W\d]{2}", cell) for cell in odd)
            return row.line if are_names and 2 * len(odd) < len(row.cells) else None
    return None

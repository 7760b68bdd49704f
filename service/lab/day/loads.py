"""A day's loads from a CSV file, by the rules that docs/channels.md states."""

import collections
import re
import statistics
from typing import NamedTuple

import numpy as np

from service.errors import InvalidRequestError
from service.lab.channels.csv_cells import Row, bad_cell, number, split_rows
from service.lab.channels.headings import words
from service.lab.channels.stored import Note, about, listed, ranges_text
from service.lab.sources import Source, read_part
from service.wire.faults import excerpt

DAY_MINUTES, FINEST_MINUTES = 24 * 60, 5
TIME_WORDS = {"hour", "hours", "h", "time", "timestamp", "datetime", "start", "period"}
LOAD_WORDS = {"load", "utilisation", "utilization", "usage", "use", "prb", "share"}
OTHER_UNITS = {"bps", "kbps", "mbps", "gbps", "bit", "mbit", "gbit", "bytes", "mb", "gb"}
OTHER_UNITS |= {"users", "ues", "erlang", "w", "kw", "kwh", "db", "dbm", "ul", "uplink"}
CLOCK = re.compile(
    r"(?:[0-9]{1,4}[-./][0-9]{1,2}[-./][0-9]{1,4},?[ T])?"
    r"(?P<hour>[0-9]{1,2})(?::(?P<minute>[0-5][0-9])(?::00(?:\.0+)?)?)? ?(?P<half>[ap]m)?h?"
    r"(?:z|\+[0-9:]{2,5})?(?: ?[-–] ?[0-9:]{1,8} ?(?:[ap]m)?)?",
    re.IGNORECASE,
)


class Period(NamedTuple):
    start_h: float
    hours: float
    load: float


def read_day(source: Source, note: Note) -> list[Period]:
    """In the order of the clock. `source` may be FILE:NAME, for one of several columns."""
    with about(source, note) as say:
        content, _, name = read_part(source)
        headings, rows = _table(content, say)
        time, load = _columns(headings, name)
        loads = _loads(rows, load, headings[load], say)
        starts = _starts(rows, time, loads, say)
        lengths = _lengths(starts, rows, time)
        periods = sorted(map(Period, np.divide(starts, 60), np.divide(lengths, 60), loads))
        peak = max(periods, key=lambda period: period.load)
        say(
            f"read {len(periods)} period(s), with a mean load of "
            f"{100 * sum(p.hours * p.load for p in periods) / 24:.3g} % and a peak of "
            f"{100 * peak.load:.3g} % from {clock_text(peak.start_h)}"
        )
        return [Period(*map(float, period)) for period in periods]


def clock_text(hour: float) -> str:
    return "{:02d}:{:02d}".format(*divmod(round(60 * hour), 60))


def _table(content: bytes, note: Note) -> tuple[list[str], list[Row]]:
    """The values begin with the first line that opens with a time, or holds two numbers."""

    def holds_values(row: Row) -> bool:
        figures = sum(number(cell.rstrip("% ")) is not None for cell in row.cells)
        has_time = any(":" in cell and CLOCK.fullmatch(cell) for cell in row.cells)
        return not row.is_remark and (_minute(row.cells[0]) is not None or figures + has_time > 1)

    lines = [row for row in split_rows(content, may_be_one_column=False) if row.cells]
    first = next((place for place, row in enumerate(lines) if holds_values(row)), None)
    if first is None:
        raise InvalidRequestError("it holds no line with an hour and a load, such as 07:00,0.35")
    rows = [row for row in lines[first:] if not row.is_remark]
    if others := [row.line for row in lines if row.line < rows[0].line or row.is_remark]:
        note(f"passed over as headings or remarks: line {ranges_text(others, 8)}")
    width = statistics.median_high(len(row.cells) for row in rows)
    if width < 2:
        raise InvalidRequestError("it has one column; write an hour before each load")
    above = [row.cells for row in lines[:first] if len(row.cells) >= width]
    plain = [row.cells for row in lines[:first] if len(row.cells) >= width and not row.is_remark]
    headings = [" ".join(cells).strip() for cells in zip(*(plain or above)[-2:], strict=False)]
    for row in rows:
        if len(row.cells) > max(width, len(headings)):
            raise InvalidRequestError(f"line {row.line} has {len(row.cells)} cells, not {width}")
        row.cells.extend([""] * (width - len(row.cells)))
    if not plain and width > 2 and first and len(lines[first - 1].cells) > 1:
        raise InvalidRequestError(f"line {rows[0].line} has more cells than there are headings")
    return headings[:width] or [""] * width, rows


def _columns(headings: list[str], name: str | None) -> tuple[int, int]:
    parts = [set(words(heading)) for heading in headings]
    timed = [c for c, found in enumerate(parts) if found & TIME_WORDS and not found & LOAD_WORDS]
    time = timed[0] if timed else 0
    others = [column for column in range(len(headings)) if column != time]
    if name is not None:
        others = [column for column in others if headings[column] == name]
    elif len(others) > 1:
        others = [c for c in others if parts[c] & LOAD_WORDS and not parts[c] & OTHER_UNITS]
    if len(others) != 1:
        raise InvalidRequestError(
            f"choose the load's column as FILE:NAME; it holds {listed(headings)}"
            if any(headings)
            else f"it has {len(headings)} columns; head two of them as in hour,load"
        )
    if parts[others[0]] & OTHER_UNITS:
        heading = excerpt(headings[others[0]])
        raise InvalidRequestError(
            f"{heading} is no load, which is a share of the downlink's blocks"
        )
    return time, others[0]


def _loads(rows: list[Row], column: int, heading: str, note: Note) -> list[float]:
    loads, marks = [], [row.cells[column].endswith("%") for row in rows]
    for row, is_marked in zip(rows, marks, strict=True):
        load = number(row.cells[column].removesuffix("%").strip())
        if not isinstance(load, float) or not 0 <= load <= 100:
            raise bad_cell(row, column, "is no load from 0 to 1, or from 0 to 100 %")
        if load and any(marks) and not is_marked:
            raise bad_cell(row, column, "lacks the % that other loads have")
        loads.append(load)
    is_headed = bool(re.search("(?i)%|per ?cent|pct", heading))
    above_one = sum(load > 1 for load in loads)
    if not any(marks) and is_headed and any(loads) and not above_one:
        raise InvalidRequestError(
            f"{excerpt(heading)} says per cent, but no load is above 1; write % after each, "
            "or head the column as load if they are shares"
        )
    if not (any(marks) or is_headed) and 0 < 2 * above_one <= np.count_nonzero(loads):
        cause = "is above 1, but most loads look like shares; write % after each if they are not"
        raise bad_cell(rows[np.argmax(loads)], column, cause)
    is_per_cent = any(marks) or above_one > 0
    note(f"the loads in column {column + 1} are taken as {'per cent' if is_per_cent else 'shares'}")
    return [load / 100 if is_per_cent else load for load in loads]


def _minute(cell: str) -> float | None:
    if found := CLOCK.fullmatch(cell):
        hour, half = int(found["hour"]), (found["half"] or "").lower()
        if half and not 1 <= hour <= 12:
            return None
        return 60 * (hour % 12 + 12 * (half == "pm") if half else hour) + int(found["minute"] or 0)
    return 60 * hours if isinstance(hours := number(cell), float) else None


def _starts(rows: list[Row], column: int, loads: list[float], note: Note) -> list[int]:
    """In minutes. Times that run up to 24:00, with no 00:00, are the periods' ends."""
    minutes = []
    for row in rows:
        minute = _minute(row.cells[column])
        if minute is None or not 0 <= minute <= DAY_MINUTES:
            raise bad_cell(row, column, "is no hour from 0 to 24, nor a time such as 07:15")
        minutes.append(FINEST_MINUTES * round(minute / FINEST_MINUTES))
        if abs(minutes[-1] - minute) > 0.25:
            raise bad_cell(row, column, "is not on a step of 5 minutes; write times as in 07:15")
    if minutes[-1] != DAY_MINUTES:
        return minutes
    if minutes[0]:
        note("its times run up to 24:00, and so are taken as the periods' ends")
        return [0, *minutes[:-1]]
    if loads[-1] not in (loads[0], loads[-2]):
        raise bad_cell(rows[-1], column, "is 00:00 again, with another load; delete one of the two")
    return minutes[:-1]


def _lengths(starts: list[int], rows: list[Row], column: int) -> list[int]:
    """Each period lasts until the next begins, once round the clock."""
    since = [(start - starts[0]) % DAY_MINUTES for start in starts]
    lengths: list[int] = np.diff([*since, DAY_MINUTES]).tolist()
    for row, length in zip(rows[1:], lengths, strict=False):
        if length <= 0:
            raise bad_cell(row, column, "is not after the line above it; keep one day of one site")
    usual, count = collections.Counter(lengths).most_common(1)[0]
    for start, length in zip(starts, lengths, strict=True):
        if length > usual and count >= max(3, 0.75 * len(lengths)):
            raise InvalidRequestError(
                f"it has a line for each {usual} minutes, but none for "
                f"{clock_text((start + usual) % DAY_MINUTES / 60)}"
            )
    return lengths

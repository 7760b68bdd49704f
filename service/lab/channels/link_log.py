"""Logged CQIs or SINRs, as from a drive test or a simulator: one link for each user."""

import math
from typing import NamedTuple

import numpy as np

from service.errors import InvalidRequestError
from service.lab.channels.csv_cells import Row, bad_cell, is_missing, number, split_rows
from service.lab.channels.headings import labelled_axis, stated_unit, words
from service.lab.channels.log_table import LARGEST_VALUE, clock_times_s, numbers, read_log
from service.lab.channels.packet_headings import DIRECTIONS, SECONDS, TIME_WORDS, USERS
from service.lab.channels.stored import SNAPSHOTS, Declared, Note, about, listed, ranges_text
from service.lab.link_figures import sinr_db_of_cqi
from service.lab.sources import Source, read_part
from service.lab.text import si
from service.numerics.arrays import Floats
from service.wire.faults import excerpt

QUALITIES = {"cqi", "sinr", "snr"}
NAMING_WORDS = {"id", "index", "idx", "name", "no", "number", "c"}
MOST_HEADING_LINES = 50
SINR_RANGE_DB = -60, 90  # Beyond it lie placeholders, and values in other units.


class LinkLog(NamedTuple):
    """A value holds until its link's next one, and a link's first holds from the start."""

    time_s: Floats | None  # (snapshots,): rising from 0; None if the file gives no unit of time
    values: Floats  # (snapshots, links): CQIs, or else SINRs in dB
    is_cqi: bool

    def sinr_db(self, mcs_table: int = 2) -> Floats:
        if not self.is_cqi:
            return self.values
        # A CQI stands for the SINRs up to the next one's, and so for their middle.
        least_db = np.array([sinr_db_of_cqi(cqi, table=mcs_table) for cqi in range(16)])
        middle_db = least_db + np.append(0, np.diff(least_db)[[*range(1, 15), 14]] / 2)
        return np.asarray(middle_db[self.values.astype(int)])


def _is_link_log(headings: list[str], name: str | None) -> bool:
    """It has times and a quality, and no columns that tell subcarriers or antennas apart."""
    named = [heading for heading in headings if _is_quality(heading) and name in (None, heading)]
    others = {labelled_axis(h) for h in headings if not (_names_users(h) or _is_time(h))}
    has_axes = bool(others - {None, SNAPSHOTS, "index"})
    are_numbered = name is None and len(named) > 1 and all(words(h)[-1].isdigit() for h in named)
    return bool(named) and any(map(_is_time, headings)) and not (has_axes or are_numbered)


def read_link_log(source: Source, declared: Declared, note: Note) -> LinkLog | None:
    """None if it is another kind of file, or if flags say how its table is laid out."""
    content, _, name = read_part(source)
    is_laid_out = declared.axes or declared.heading_lines or declared.label_columns
    if is_laid_out or not _has_log_headings(content, name):
        return None
    with about(source, note) as say:
        return _read(*read_log(content, say), name, declared, say)


def _has_log_headings(content: bytes, name: str | None) -> bool:
    try:
        lines = split_rows(content, may_be_one_column=False)[:MOST_HEADING_LINES]
    except InvalidRequestError:
        return False
    return any(_is_link_log(line.cells, name) for line in lines)


def _read(
    headings: list[str], rows: list[Row], name: str | None, declared: Declared, note: Note
) -> LinkLog:
    if not _is_link_log(headings, name):
        raise InvalidRequestError(f"line {rows[0].line} does not fit the headings above it")
    chosen = [c for c, h in enumerate(headings) if _is_quality(h) and name in (None, h)]
    if len(chosen) > 1:
        names = listed([headings[column] for column in chosen])
        raise InvalidRequestError(f"choose a column as FILE:NAME; it holds {names}")
    column, clock = chosen[0], next(c for c, heading in enumerate(headings) if _is_time(heading))
    is_cqi = "cqi" in words(headings[column])
    values = _cqis(rows, column) if is_cqi else _sinrs_db(rows, column, headings[column], declared)
    times, has_unit = _times(rows, clock, headings[clock], note)
    keys = _user_columns(headings)
    users = ["/".join(row.cells[key] for key in keys) for row in rows]
    _refuse_mixed(headings, rows, [*zip(users, times.tolist(), strict=True)], [clock, column])
    if missing := [row.line for row, value in zip(rows, values, strict=True) if math.isnan(value)]:
        if len(missing) == len(rows):
            raise InvalidRequestError(f"{excerpt(headings[column])} holds no value at all")
        note(f"the value before stands in for those missing in line {ranges_text(missing, 8)}")
    moments, links, user_of_row = np.unique(times), [], np.array(users)
    for user in dict.fromkeys(users):
        own = np.flatnonzero((user_of_row == user) & ~np.isnan(values))
        if not len(own):
            raise InvalidRequestError(f"user {excerpt(user)} has no value; delete its lines")
        if (falls := np.diff(times[own]) < 0).any():
            raise bad_cell(rows[own[falls.argmax() + 1]], clock, "is before the line above it")
        links.append(values[own[np.maximum(np.searchsorted(times[own], moments, "right") - 1, 0)]])
    held = np.column_stack(links)
    note(
        f"read {excerpt(headings[column])} as {'CQIs' if is_cqi else 'SINRs in dB'}: "
        f"{len(links)} link(s) at {len(moments)} times"
        + (f" in {si(float(np.ptp(moments)), 's')}" if has_unit else "")
        + f", {held.min():.3g} to {held.max():.3g}, median {np.median(held):.3g}"
    )
    return LinkLog(moments - moments[0] if has_unit else None, held, is_cqi)


def _is_quality(heading: str) -> bool:
    return not QUALITIES.isdisjoint(words(heading))


def _is_time(heading: str) -> bool:
    parts = set(words(heading))
    return bool(parts & TIME_WORDS) and parts <= TIME_WORDS | set(SECONDS) | {"in", "date", "utc"}


def _names_users(heading: str) -> bool:
    return bool(USERS & set(words(heading))) and set(words(heading)) <= USERS | NAMING_WORDS


def _user_columns(headings: list[str]) -> list[int]:
    """An RNTI names a user only within its cell."""
    named = [c for c, heading in enumerate(headings) if _names_users(heading)]
    lasting = [c for c in named if "rnti" not in words(headings[c])]
    cells = [c for c, heading in enumerate(headings) if set(words(heading)) - {"id"} == {"cell"}]
    return lasting[:1] or (named and cells + named)


def _values(rows: list[Row], column: int) -> Floats:
    values = [math.nan if is_missing(r.cells[column]) else number(r.cells[column]) for r in rows]
    for row, value in zip(rows, values, strict=True):
        if not isinstance(value, float):
            raise bad_cell(row, column, "is not a number")
    return np.array(values)


def _cqis(rows: list[Row], column: int) -> Floats:
    values = _values(rows, column)
    if (is_bad := ~(np.isin(values, range(16)) | np.isnan(values))).any():
        raise bad_cell(rows[is_bad.argmax()], column, "is no CQI, a whole number from 0 to 15")
    return values


def _sinrs_db(rows: list[Row], column: int, heading: str, declared: Declared) -> Floats:
    values, unit = _values(rows, column), declared.unit or stated_unit([heading]) or "db"
    least, most = SINR_RANGE_DB
    if not unit.endswith("db"):
        values = np.where(values < 0, math.inf, values).clip(10 ** (least / 20))
        values = np.maximum((20 if unit == "amplitude" else 10) * np.log10(values), least)
    if (is_bad := (values < least) | (values > most)).any():
        cause = f"is no SINR from {least} to {most} dB; write - for none, or see "
        raise bad_cell(rows[is_bad.argmax()], column, cause + declared.flag("unit"))
    return values


def _times(rows: list[Row], column: int, heading: str, note: Note) -> tuple[Floats, bool]:
    """And whether they are known to be seconds. As for packets, whole numbers need a unit."""
    if (times_s := clock_times_s(rows, column)) is not None:
        return times_s, True
    values = numbers(rows, column, -LARGEST_VALUE)
    if units := [SECONDS[word] for word in words(heading) if word in SECONDS]:
        return (values - values[0]) * units[0], True
    if has_fractions := bool((values % 1).any()):
        note(f"column {column + 1} gives no unit, and is taken as seconds")
    return values, has_fractions


def _refuse_mixed(
    headings: list[str], rows: list[Row], places: list[tuple[str, float]], read: list[int]
) -> None:
    """A time may repeat, and its last value then holds; but not for another user or direction."""
    for column in (column for column in range(len(headings)) if column not in read):
        cells = [row.cells[column] for row in rows]
        names = sorted(set(cells))
        has_both_ways = len({DIRECTIONS.get(name.lower()) for name in names} - {None}) > 1
        tells_apart = len(set(zip(places, cells, strict=True))) == len(rows) >= 2 * len(names)
        if has_both_ways or (tells_apart and len(set(places)) < 0.75 * len(rows)):
            raise InvalidRequestError(
                f"{excerpt(headings[column])} holds {listed(names, 3)}, whose values would be "
                "mixed; keep the lines of one, or head it as user if these are users"
            )

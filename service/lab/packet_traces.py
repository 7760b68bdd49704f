"""Recorded traffic from a CSV file: when each packet arrives, its size, and its direction."""

import os
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from service.errors import InvalidRequestError
from service.lab.channels.csv_cells import Row, bad_cell
from service.lab.channels.log_table import LARGEST_VALUE, clock_times_s, numbers, read_log
from service.lab.channels.packet_headings import (
    BITS,
    DIRECTIONS,
    GAP_AFTER,
    SECONDS,
    TIME,
    PacketColumns,
    packet_columns,
)
from service.lab.channels.stored import Note, about, listed, ranges_text
from service.lab.text import si
from service.numerics.arrays import Floats
from service.wire.faults import excerpt

MOST_DISORDER_S = 1e-3  # Capturing on several cores swaps packets by less.


class PacketTrace(NamedTuple):
    arrival_s: Floats  # Rising from 0.
    size_bits: Floats  # Whole and positive.
    direction: NDArray[np.str_]  # "downlink" or "uplink"; the first if the file does not say.


def read_packet_trace(path: str | os.PathLike[str], note: Note = lambda _: None) -> PacketTrace:
    """`note` is told what was read, assumed and passed over."""
    with about(str(path), note) as say:
        headings, rows = read_log(Path(path).read_bytes(), say)
        columns = packet_columns(headings, rows, say)
        direction = _directions(rows, columns.direction)
        arrival_s = _arrivals_s(rows, columns, direction, say)
        size_bits = _sizes(rows, columns.size) * BITS[columns.size_unit]
        if not size_bits.any():
            raise InvalidRequestError("every packet has a size of 0")
        if not size_bits.all():
            empty = [row.line for row, bits in zip(rows, size_bits, strict=True) if not bits]
            say(f"passed over as holding no bits: line {ranges_text(empty, 8)}")
        order = np.argsort(arrival_s, kind="stable")
        order = order[size_bits[order] > 0]
        trace = PacketTrace(
            arrival_s[order] - arrival_s[order[0]], size_bits[order], direction[order]
        )
        say(_summary(trace))
        return trace


def _sizes(rows: list[Row], column: int) -> Floats:
    sizes = numbers(rows, column, 0)
    for row, size in zip(rows, sizes, strict=True):
        if size % 1 or re.fullmatch(r"[1-9][0-9]{0,2}[.,]000", row.cells[column]):
            raise bad_cell(row, column, "is no size; write it whole, with no thousands separator")
    return sizes


def _directions(rows: list[Row], column: int | None) -> NDArray[np.str_]:
    if column is None:
        return np.full(len(rows), "downlink")
    for row in rows:
        if row.cells[column].lower() not in DIRECTIONS:
            raise bad_cell(row, column, f"is none of {listed(list(DIRECTIONS))}")
    return np.array([DIRECTIONS[row.cells[column].lower()] for row in rows])


def _arrivals_s(
    rows: list[Row], columns: PacketColumns, direction: NDArray[np.str_], note: Note
) -> Floats:
    least = -LARGEST_VALUE if columns.time_kind == TIME else 0
    clock_s = clock_times_s(rows, columns.time) if columns.time_kind == TIME else None
    values = numbers(rows, columns.time, least) if clock_s is None else clock_s
    if columns.time_unit is None and clock_s is None:
        if not (values % 1).any():
            raise InvalidRequestError(
                f"column {columns.time + 1} holds whole numbers, and its heading gives no unit; "
                "add s, ms, us or ns to the heading"
            )
        note(f"column {columns.time + 1} gives no unit, and is taken as seconds")
    unit_s = SECONDS[columns.time_unit or "s"] if clock_s is None else 1.0
    if columns.time_kind != TIME:
        gaps = np.append(0, values[:-1]) if columns.time_kind == GAP_AFTER else values
        return np.cumsum(gaps) * unit_s
    times_s: Floats = (values - values.min()) * unit_s
    for way in np.unique(direction):  # One direction may be listed after the other.
        places = np.flatnonzero(direction == way)
        is_early = np.maximum.accumulate(times_s[places]) - times_s[places] > MOST_DISORDER_S
        # Gaps that are headed as times fall often, but each time by little.
        if is_early.any() or np.count_nonzero(np.diff(times_s[places]) < 0) > 1 + len(places) / 10:
            is_early = (
                is_early if is_early.any() else np.append(False, np.diff(times_s[places]) < 0)
            )
            row = rows[places[is_early.argmax()]]
            raise InvalidRequestError(
                f"line {row.line}: the time falls to {excerpt(row.cells[columns.time])}; keep one "
                "recording in its order, or, if these are gaps, head them as in gap_s"
            )
    if (np.diff(times_s) < 0).any():
        note("its lines are not in the order of time, and were sorted")
    return times_s


def _summary(trace: PacketTrace) -> str:
    span_s = float(trace.arrival_s[-1])
    ways = [
        f"{way} {si(float(trace.size_bits[trace.direction == way].sum()) / span_s, 'bit/s')}"
        for way in (np.unique(trace.direction) if span_s else ())
    ]
    return ", ".join([f"read {len(trace.arrival_s)} packet(s) in {si(span_s, 's')}", *ways])

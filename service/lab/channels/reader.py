"""Power gains from users' files, for a cell or as a trace. Each reading says what it found."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from service.errors import InvalidRequestError
from service.lab.channels.axes import (
    MATRIX_AXES,
    TRACE_AXES,
    USER_AXES,
    Axes,
    arrange,
    cell_axes,
    trace_axes,
)
from service.lab.channels.csv_cells import number
from service.lab.channels.csv_headings import counts_up
from service.lab.channels.files import read_stored
from service.lab.channels.headings import first_out_of_order
from service.lab.channels.link_log import read_link_log
from service.lab.channels.stored import (
    SUBCARRIERS,
    Declared,
    Labels,
    Note,
    StoredArray,
    about,
    ranges_text,
    sizes_text,
)
from service.lab.channels.units import as_power_gains
from service.lab.sources import Source
from service.numerics.arrays import Floats
from service.wire.faults import excerpt

GUARD_EXCESS_DB = 15.0  # Rayleigh fading lifts a link so far above its median once in 3e9 times.
MOST_RANGES_LISTED = 12


@dataclass(frozen=True)
class _Reading:
    source: Source
    gains: Floats
    labels: dict[str, Labels]


def read_cell(
    bs_source: Source,
    user_sources: Sequence[Source],
    declared: Declared,
    reserved: Sequence[int],
    note: Note,
) -> Floats:
    """Linear power gains of shape (1 + users, relays, subcarriers), the base station's first."""
    readings: list[_Reading] = []
    for source in (bs_source, *user_sources):
        with about(source, note) as say:
            stored = read_stored(source, declared, say)
            axes = cell_axes(stored, declared, readings[0].gains.shape if readings else None)
            wanted = USER_AXES if readings and USER_AXES[0] in axes else MATRIX_AXES
            readings.append(_read(source, stored, axes, wanted, "linear", declared, reserved, say))
        _check_same_cell(readings[0], readings[-1])
    shape = readings[0].gains.shape
    gains: Floats = np.concatenate([reading.gains.reshape(-1, *shape) for reading in readings])
    return gains


def read_trace(
    source: Source,
    declared: Declared,
    reserved: Sequence[int],
    note: Note,
    *,
    knows_subcarriers: bool = False,
) -> Floats:
    """Power gains (snapshots, links, subcarriers): 0 where reserved, and of mean 1 elsewhere."""
    if log := read_link_log(source, declared, note):
        gains = 10 ** (log.sinr_db()[:, :, None] / 10)
        _check_subcarriers(gains.reshape(-1, 1), reserved, note)
    else:
        with about(source, note) as say:
            stored = read_stored(source, declared, say)
            axes = trace_axes(stored, declared, knows_subcarriers)
            read = _read(source, stored, axes, TRACE_AXES, "amplitude", declared, reserved, say)
        gains = read.gains
    is_usable = ~np.isin(np.arange(gains.shape[2]), reserved)
    scaled: Floats = gains * is_usable / gains[..., is_usable].mean()
    return scaled


def _read(
    source: Source,
    stored: StoredArray,
    axes: Axes,
    wanted: Sequence[str],
    default_unit: str,
    declared: Declared,
    reserved: Sequence[int],
    note: Note,
) -> _Reading:
    values = arrange(stored.values, axes, wanted)
    gains, meaning = as_power_gains(values, wanted, stored.unit, default_unit, declared, note)
    alive_db = 10 * np.log10(gains[gains > 0])
    dead = gains.size - alive_db.size
    named = [(axis, size) for axis, size in zip(axes, stored.values.shape, strict=True) if axis]
    order = sizes_text(*zip(*named, strict=True)) if named else "one value"
    text = sizes_text(wanted, gains.shape)
    note(
        f"read {text}{'' if order == text else f' (stored as {order})'}, as {meaning}: "
        f"{alive_db.min():.1f} to {alive_db.max():.1f} dB, median {np.median(alive_db):.1f} dB"
        + (f", and {dead} of {gains.size} dead" if dead else "")
    )
    labels = {
        axis: labels
        for index, labels in stored.labels.items()
        if (axis := axes[index]) in wanted and axis and axes.count(axis) == 1 and len(labels) > 1
    }
    for name, names in labels.items():
        _note_numbering(name, names, note)
    _check_subcarriers(gains.reshape(-1, gains.shape[-1]), reserved, note)
    return _Reading(source, gains, labels)


def _note_numbering(axis: str, labels: Labels, note: Note) -> None:
    if labels == tuple(map(str, range(len(labels)))):
        return
    text = f"{axis} {excerpt(labels[0])} to {excerpt(labels[-1])} become 0 to {len(labels) - 1}"
    values = [number(label) for label in labels]
    if axis == SUBCARRIERS and all(isinstance(value, float) for value in values):
        steps = np.diff(np.array(values))
        if not np.allclose(steps, steps[0], rtol=0.3, atol=0):
            text += ", in the file's order and with its gaps closed"
    elif (place := first_out_of_order(labels)) is not None:
        text += f", in the file's order, where {excerpt(labels[place])} is number {place}"
    note(text)


def _check_subcarriers(links: Floats, reserved: Sequence[int], note: Note) -> None:
    subcarriers = links.shape[1]
    check_reserved(reserved, subcarriers)
    is_usable = ~np.isin(np.arange(subcarriers), reserved)
    is_alive = links.any(axis=0)
    if not (is_usable & is_alive).any():
        raise InvalidRequestError("every subcarrier that is not reserved is dead")
    if dead := np.flatnonzero(is_usable & ~is_alive).tolist():
        note(f"dead on every link: subcarrier {ranges_text(dead, MOST_RANGES_LISTED)}")
    links = links[links.any(axis=1)]
    typical = np.nanmedian(np.where(links > 0, links, np.nan), axis=1, keepdims=True)
    stands_out = (links > typical * 10 ** (GUARD_EXCESS_DB / 10)).mean(axis=0) >= 0.5
    if strong := np.flatnonzero(is_usable & stands_out).tolist():
        note(
            f"{len(strong)} subcarrier(s) are over {GUARD_EXCESS_DB:g} dB above the rest, and will "
            "draw the traffic; if they are guard tones or the carrier, pass "
            f"--reserve {ranges_text(sorted({*strong, *reserved}))}"
        )


def check_reserved(reserved: Sequence[int], subcarriers: int) -> None:
    if reserved and max(reserved) >= subcarriers:
        raise InvalidRequestError(
            f"--reserve names subcarrier {max(reserved)}, but they run from 0 to {subcarriers - 1}"
        )


def _check_same_cell(bs: _Reading, users: _Reading) -> None:
    if users.gains.shape[-2:] != bs.gains.shape:
        raise InvalidRequestError(
            f"{users.source} has {sizes_text(MATRIX_AXES, users.gains.shape[-2:])}, "
            f"but {bs.source} has {sizes_text(MATRIX_AXES, bs.gains.shape)}"
        )
    for axis in MATRIX_AXES:
        ours, theirs = bs.labels.get(axis, ()), users.labels.get(axis, ())
        places = {label: place for place, label in enumerate(ours)}
        if len(places) < len(ours) or (counts_up(ours) and counts_up(theirs)):
            continue
        for place, label in enumerate(theirs):
            if places.get(label, place) != place:
                raise InvalidRequestError(
                    f"{excerpt(label)} is {axis.removesuffix('s')} {place} in {users.source}, but "
                    f"{places[label]} in {bs.source}; give both the same {axis} in the same order"
                )

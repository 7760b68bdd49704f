"""Which axis of a stored array is which: by its headings, by a flag, or by its shape."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from service.errors import InvalidRequestError
from service.lab.channels.stored import (
    LINKS,
    RELAYS,
    SNAPSHOTS,
    SUBCARRIERS,
    USERS,
    Declared,
    StoredArray,
    sizes_text,
)

Axes = tuple[str | None, ...]  # None for an axis of length 1 that stands for nothing.
MATRIX_AXES = RELAYS, SUBCARRIERS
USER_AXES = USERS, RELAYS, SUBCARRIERS
TRACE_AXES = SNAPSHOTS, LINKS, SUBCARRIERS


def cell_axes(stored: StoredArray, declared: Declared, bs_shape: Sequence[int] | None) -> Axes:
    """For the base station's file or, once that has given `bs_shape`, for a file of users."""
    shape = stored.values.shape
    told = _completed(stored.axes, MATRIX_AXES)
    if told and len(shape) > 2:  # A flag about rows says nothing of a table with one gain a line.
        return told
    if declared.axes:
        without_users = tuple(axis for axis in declared.axes if axis != USERS)
        flagged = _fitted(shape, [declared.axes, without_users], declared)
    elif len(shape) == 2 and declared.rows:
        flagged = MATRIX_AXES if declared.rows == RELAYS else MATRIX_AXES[::-1]
    elif told:
        return told
    elif len(shape) == 3 and bs_shape and (fitting := _fitting_the_cell(shape, bs_shape)):
        return fitting
    else:
        return _matrix_by_shape(shape, declared.rows)
    return _agreed(stored, flagged)


def trace_axes(stored: StoredArray, declared: Declared, knows_subcarriers: bool) -> Axes:
    """Where the caller knows the number of subcarriers, it can check the order by itself."""
    shape = stored.values.shape
    as_links = tuple(LINKS if axis in (USERS, RELAYS) else axis for axis in stored.axes)
    told = _completed(as_links, (SNAPSHOTS, SUBCARRIERS)) if LINKS not in as_links else as_links
    if told and None not in told and (len(shape) > 2 or not declared.axes):
        return told
    flag = declared.flag("axes")
    if declared.axes:
        flagged = _fitted(shape, [declared.axes], declared)
        return _agreed(StoredArray(stored.values, as_links), flagged)
    if len(shape) != 3:
        raise InvalidRequestError(
            f"its shape is {shape}, not (snapshots, links, subcarriers); name its axes by {flag}"
        )
    if shape[1] > shape[2] and not knows_subcarriers:
        raise InvalidRequestError(
            f"it would be {sizes_text(TRACE_AXES, shape)}, so its axes look swapped; pass "
            f"{flag} snapshots,subcarriers,links, or {flag} {','.join(TRACE_AXES)} if they are not"
        )
    return TRACE_AXES


def arrange(values: np.ndarray, axes: Axes, wanted: Sequence[str]) -> np.ndarray:
    """In the order `wanted`. An absent axis gets length 1, and axes of one name are merged."""
    if any(size > 1 and axis not in wanted for axis, size in zip(axes, values.shape, strict=True)):
        raise InvalidRequestError(
            f"it shows {sizes_text(axes, values.shape)}, but {' x '.join(wanted)} are needed"
            + ("; a recording over time is for mtwf emulate --trace" if SNAPSHOTS in axes else "")
        )
    groups = [[index for index, axis in enumerate(axes) if axis == name] for name in wanted]
    unnamed = [index for index, axis in enumerate(axes) if axis not in wanted]
    shape = [math.prod(values.shape[index] for index in group) for group in groups]
    return values.transpose([*itertools.chain(*groups), *unnamed]).reshape(shape)


def _completed(told: Axes, pair: tuple[str, str]) -> Axes:
    """Where headings name one side of a matrix, the other follows. Empty if they name none."""
    if not any(told) or (len(told) == 2 and told[0] == told[1]):
        return ()
    return tuple(axis or (pair[0] if pair[1] in told else pair[1]) for axis in told)


def _agreed(stored: StoredArray, flagged: Axes) -> Axes:
    for side, told, axis in zip(("rows", "columns"), stored.axes, flagged, strict=False):
        if told not in (None, axis) and len(set(stored.axes)) > 1:
            raise InvalidRequestError(
                f"its headings show that the {side} are {told}, but the flag makes them {axis}"
            )
    return flagged


def _fitted(shape: Sequence[int], candidates: Sequence[Sequence[str]], declared: Declared) -> Axes:
    for axes in candidates:
        if len(axes) == len(shape):
            return tuple(axes)
    for axes in candidates:
        if len(axes) == sum(size > 1 for size in shape):
            return _on_long_axes(shape, axes)
    raise InvalidRequestError(
        f"its shape is {tuple(shape)}, but {declared.flag('axes')} names {len(candidates[0])} axes"
    )


def _on_long_axes(shape: Sequence[int], axes: Sequence[str]) -> Axes:
    names = iter(axes)
    return tuple(next(names) if size > 1 else None for size in shape)


def _fitting_the_cell(shape: Sequence[int], bs_shape: Sequence[int]) -> Axes:
    """The one order of axes that gives the base station's numbers of relays and subcarriers."""
    orders = {
        tuple(axis if size > 1 else None for axis, size in zip(order, shape, strict=True)): order
        for order in reversed(list(itertools.permutations(USER_AXES)))
        if [shape[order.index(axis)] for axis in MATRIX_AXES] == list(bs_shape)
    }
    if len(orders) > 1:
        choices = " or ".join(f"--axes {','.join(order)}" for order in reversed(orders.values()))
        raise InvalidRequestError(f"its shape {tuple(shape)} fits in several ways; pass {choices}")
    if not orders and min(shape) > 1:
        raise InvalidRequestError(
            f"its shape {tuple(shape)} does not fit the base station's "
            + sizes_text(MATRIX_AXES, bs_shape)
        )
    return next(iter(orders.values()), ())


def _matrix_by_shape(shape: tuple[int, ...], rows: str | None) -> Axes:
    long = [size for size in shape if size > 1] if len(shape) != 2 else list(shape)
    if len(long) > 2:
        raise InvalidRequestError(f"its shape is {shape}; save one relays x subcarriers slice")
    if len(long) < 2:
        if rows and len(shape) > 2 and shape[0] > 1:
            return _on_long_axes(shape, [rows])
        if rows == SUBCARRIERS and len(shape) > 2 and long:
            raise InvalidRequestError(f"its shape {shape} has no rows to tell by; pass --axes")
        return _on_long_axes(shape, [SUBCARRIERS])
    if rows is None and long[0] > long[1]:
        raise InvalidRequestError(
            f"it has {long[0]} rows and {long[1]} column(s), so it looks transposed; "
            "pass --rows subcarriers, or --rows relays if it is not"
        )
    axes = MATRIX_AXES[::-1] if rows == SUBCARRIERS else MATRIX_AXES
    return axes if len(shape) == 2 else _on_long_axes(shape, axes)

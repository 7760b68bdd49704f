"""Channel matrices to linear power gains, with a word on what a wrong one looks like."""

import itertools
import math
import struct

import numpy as np

from schemas.scenario import Channels, PackedGains
from service.errors import InvalidRequestError
from service.numerics.arrays import Floats
from service.settings import Limits
from service.wire.faults import COMPLEX_HINT
from service.wire.limits import enforce
from service.wire.packed import PACKED_PATH, decode, unpack

Matrix = list[list[float]]

BS_PATH, ONLY_USER_PATH = "channels.bs_relay", "channels.user_relay"
MAX_GAIN = 1e30
MAX_VALUE = {"linear": MAX_GAIN, "amplitude": MAX_GAIN**0.5, "db": 300.0}


def power_gains(channels: Channels, limits: Limits) -> tuple[Floats, Floats]:
    """The base station's (relays, subcarriers) and the users' (users, relays, subcarriers)."""
    enforce(limits, "max_users", len(channels.users or ()), "channels.users", "users")
    matrices = {BS_PATH: channels.bs_relay}
    if channels.user_relay is not None:
        matrices[ONLY_USER_PATH] = channels.user_relay
    for index, user in enumerate(channels.users or ()):
        matrices[f"channels.users[{index}].user_relay"] = user.user_relay
    if channels.packed is None:
        values = _from_lists(matrices, channels.unit, limits)
    else:
        values = _from_packed(channels.packed, matrices, channels.unit, limits)
    if channels.unit == "db":
        with np.errstate(under="ignore"):
            np.exp(np.multiply(values, math.log(10) / 10, out=values), out=values)
    elif channels.unit == "amplitude":
        np.square(values, out=values)
    return values[0], values[1:]


def _from_lists(given: dict[str, Matrix | None], unit: str, limits: Limits) -> Floats:
    matrices = {}
    for path, matrix in given.items():
        if matrix is None:
            raise InvalidRequestError.at(path, "is required, unless channels.packed is given")
        matrices[path] = matrix
    widest, (relays, subcarriers) = _common_shape(matrices)
    shape = len(matrices), relays, subcarriers
    _enforce_size(shape, limits, widest, widest)
    values = np.empty(shape)
    for target, matrix in zip(values, matrices.values(), strict=True):
        pack = struct.Struct(f"{len(matrix[0])}d").pack  # Twice as fast as NumPy on a list.
        target[:] = np.frombuffer(b"".join(itertools.starmap(pack, matrix))).reshape(relays, -1)
    if fault := _first_fault(values, unit):
        (index, row, column), cause = fault
        raise InvalidRequestError.at(f"{list(matrices)[index]}[{row}][{column}]", cause)
    return values


def _from_packed(
    packed: PackedGains, matrices: dict[str, Matrix | None], unit: str, limits: Limits
) -> Floats:
    for path, matrix in matrices.items():
        if matrix is not None:
            raise InvalidRequestError.at(path, "must be left out: channels.packed holds every gain")
    data = decode(packed.float32)
    # Where no user is named, the size tells an idle cell from one with a single user.
    if len(matrices) == 1 and len(data or b"") != 4 * packed.relays * packed.subcarriers:
        matrices = matrices | {ONLY_USER_PATH: None}
    shape = len(matrices), packed.relays, packed.subcarriers
    _enforce_size(shape, limits, "channels.packed.relays", "channels.packed.subcarriers")
    values = unpack(data, shape)
    if fault := _first_fault(values, unit):
        (index, row, column), cause = fault
        place = f"{list(matrices)[index]}[{row}][{column}]"
        raise InvalidRequestError.at(PACKED_PATH, f"the value for {place} {cause}")
    return values.astype(np.float64)


def _enforce_size(
    shape: tuple[int, int, int], limits: Limits, relays_path: str, subcarriers_path: str
) -> None:
    _, relays, subcarriers = shape
    enforce(limits, "max_subcarriers", subcarriers, subcarriers_path, "subcarriers")
    what = "relays (one for each row; is it transposed?)"
    enforce(limits, "max_relays", relays, relays_path, what)
    what = "gains (subcarriers x relays x matrices)"
    enforce(limits, "max_gains", math.prod(shape), "channels", what)


def _common_shape(matrices: dict[str, Matrix]) -> tuple[str, tuple[int, int]]:
    """The first matrix that is not a wideband report of one column, and its shape."""
    shapes = {path: _shape(path, matrix) for path, matrix in matrices.items()}
    widest = next((path for path, (_, columns) in shapes.items() if columns > 1), BS_PATH)
    relays, subcarriers = shape = shapes[widest]
    for path, other in shapes.items():
        if other not in (shape, (relays, 1)):
            advice = "both need one row for each relay and one column for each subcarrier"
            if other == shape[::-1]:
                advice = f"one of them looks transposed: {advice}"
            elif other == (1, relays) or shape == (1, other[0]):
                advice += "; a wideband report is one column, such as [[-105], [-107]]"
            sizes = f"is {other[0]} x {other[1]} but {widest} is {relays} x {subcarriers}"
            raise InvalidRequestError.at(path, f"{sizes}; {advice}")
    return widest, shape


def _shape(path: str, matrix: Matrix) -> tuple[int, int]:
    if not matrix or not matrix[0]:
        raise InvalidRequestError.at(path, "is empty; it needs at least one relay and subcarrier")
    for index, row in enumerate(matrix):
        if len(row) != len(matrix[0]):
            message = f"has {len(row)} values but row 0 has {len(matrix[0])}: the matrix is ragged"
            raise InvalidRequestError.at(f"{path}[{index}]", message)
    return len(matrix), len(matrix[0])


def _first_fault(values: np.ndarray, unit: str) -> tuple[tuple[int, ...], str] | None:
    """The place of the first value that is no gain, and what is wrong with it."""
    lowest, highest = -np.inf if unit == "db" else 0.0, MAX_VALUE[unit]
    if lowest <= values.min() and values.max() <= highest:  # NaN fails both.
        return None
    is_bad = ~((values >= lowest) & (values <= highest))
    place = tuple(map(int, np.unravel_index(is_bad.argmax(), values.shape)))
    value = values[place]
    if np.isnan(value):
        cause = "is NaN; for a dead link send 0, or in dB -Infinity or -1000"
    elif value > highest:
        cause = f"is {value:g}, above the greatest gain in this unit, {highest:g}"
    else:
        cause = f"is {value:g}, but a gain in unit '{unit}' cannot be negative. "
        cause += "Is it in dB? Then set channels.unit to 'db'"
        if values.max() > 0:
            cause += f". If it is part of a coefficient: {COMPLEX_HINT}"
    others = int(is_bad.sum()) - 1
    cause += f" ({others} more values are at fault)" if others else ""
    return place, cause

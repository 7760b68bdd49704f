"""Channel matrices to linear power gains, with a word on what a wrong one looks like."""

import itertools

import numpy as np

from schemas.scenario import Channels
from service.arrays import Floats
from service.errors import InvalidRequestError
from service.settings import Limits
from service.wire.faults import COMPLEX_HINT
from service.wire.limits import enforce

Matrix = list[list[float]]

BS_PATH = "channels.bs_relay"
MAX_GAIN = 1e30
MAX_VALUE = {"linear": MAX_GAIN, "amplitude": MAX_GAIN**0.5, "db": 300.0}


def power_gains(channels: Channels, limits: Limits) -> tuple[Floats, Floats]:
    """The base station's (relays, subcarriers) and the users' (users, relays, subcarriers)."""
    matrices = {BS_PATH: channels.bs_relay}
    if channels.user_relay is not None:
        matrices["channels.user_relay"] = channels.user_relay
    for index, user in enumerate(channels.users or ()):
        matrices[f"channels.users[{index}].user_relay"] = user.user_relay
    enforce(limits, "max_users", len(matrices) - 1, "channels.users", "users")
    relays, subcarriers = _common_shape(matrices)
    enforce(limits, "max_subcarriers", subcarriers, BS_PATH, "subcarriers")
    enforce(limits, "max_relays", relays, BS_PATH, "relays (one for each row; is it transposed?)")
    count = len(matrices) * relays * subcarriers
    enforce(limits, "max_gains", count, "channels", "gains (subcarriers x relays x matrices)")

    rows = itertools.chain.from_iterable(matrices.values())
    values = np.fromiter(itertools.chain.from_iterable(rows), np.float64, count)
    values = values.reshape(len(matrices), relays, subcarriers)
    _check_values(values, channels.unit, list(matrices))
    if channels.unit == "db":
        values = 10 ** (values / 10)
    elif channels.unit == "amplitude":
        values = values**2
    return values[0], values[1:]


def _common_shape(matrices: dict[str, Matrix]) -> tuple[int, int]:
    shape = _shape(BS_PATH, matrices[BS_PATH])
    for path, matrix in matrices.items():
        other = _shape(path, matrix)
        if other != shape:
            advice = "both need one row for each relay and one column for each subcarrier"
            if other == shape[::-1]:
                advice = f"one of them looks transposed: {advice}"
            sizes = f"is {other[0]} x {other[1]} but {BS_PATH} is {shape[0]} x {shape[1]}"
            raise InvalidRequestError.at(path, f"{sizes}; {advice}")
    return shape


def _shape(path: str, matrix: Matrix) -> tuple[int, int]:
    if not matrix or not matrix[0]:
        raise InvalidRequestError.at(path, "is empty; it needs at least one relay and subcarrier")
    for index, row in enumerate(matrix):
        if len(row) != len(matrix[0]):
            message = f"has {len(row)} values but row 0 has {len(matrix[0])}: the matrix is ragged"
            raise InvalidRequestError.at(f"{path}[{index}]", message)
    return len(matrix), len(matrix[0])


def _check_values(values: Floats, unit: str, paths: list[str]) -> None:
    lowest, highest = -np.inf if unit == "db" else 0.0, MAX_VALUE[unit]
    if lowest <= values.min() and values.max() <= highest:  # NaN fails both.
        return
    is_bad = ~((values >= lowest) & (values <= highest))
    matrix, row, column = np.unravel_index(is_bad.argmax(), values.shape)
    value = values[matrix, row, column]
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
    raise InvalidRequestError.at(f"{paths[matrix]}[{row}][{column}]", cause)

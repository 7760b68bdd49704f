"""Arrays of gains or coefficients to the wire's `channels`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pybase64
from numpy.typing import ArrayLike, NDArray

from mtwf._errors import ArgumentError
from mtwf._http import Document

FLOAT32 = np.finfo(np.float32)
AXES = "(relays, subcarriers)"


def to_channels(given: Mapping[str, Any]) -> tuple[Document, int]:
    """The wire's `channels` from its fields, and the number of subcarriers."""
    channels = dict(given)
    if isinstance(packed := channels.get("packed"), Mapping):
        return channels, packed.get("subcarriers", 0)
    matrices = {"bs_relay": _matrix("bs_relay", channels.pop("bs_relay", None))}
    user_matrices, users = _split_users(channels.pop("user_relay", None), channels.get("users"))
    gains = _stack(_real(matrices | user_matrices, channels.get("unit")))
    if users is not None:
        channels["users"] = users
    if _fits_float32(gains):
        channels["packed"] = pack(gains)
    else:  # As text, which is slower but holds them all.
        channels["bs_relay"] = gains[0]
        for holder, matrix in zip([channels] if users is None else users, gains[1:], strict=True):
            holder["user_relay"] = matrix
    return channels, gains.shape[2]


def pack(gains: NDArray[np.floating[Any]]) -> Document:
    """`channels.packed` for (1 + users, relays, subcarriers) values that fit 32 bits."""
    text = pybase64.b64encode_as_string(gains.astype("<f4", copy=False).tobytes())
    return {"relays": gains.shape[1], "subcarriers": gains.shape[2], "float32": text}


def _split_users(
    user_relay: ArrayLike | None, named: Any
) -> tuple[dict[str, NDArray[Any]], list[Document] | None]:
    """Each user's matrix by its name in the call, and the wire's `users` without matrices."""
    users = None if named is None else _users(named)
    if user_relay is None and users is not None and all("user_relay" in user for user in users):
        own = {f"users[{n}].user_relay": user.pop("user_relay") for n, user in enumerate(users)}
        return {name: _matrix(name, value) for name, value in own.items()}, users
    array = _numbers("user_relay", user_relay)
    if array.ndim > 3:
        shapes = f"{AXES} or (users, relays, subcarriers)"
        raise ArgumentError(f"user_relay: has shape {array.shape}, but must be {shapes}")
    if array.ndim == 3:
        matrices = {f"user_relay[{n}]": _matrix("user_relay", m) for n, m in enumerate(array)}
        if users is None:
            users = [{"id": f"ue{n}"} for n in range(len(array))]
    else:
        matrices = {"user_relay": _matrix("user_relay", array)}
    if users is not None and len(users) != len(matrices):
        raise ArgumentError(
            f"users: names {len(users)}, but user_relay of shape {array.shape} holds "
            f"{len(matrices)}; several users go on its first axis"
        )
    if any("user_relay" in user for user in users or ()):
        raise ArgumentError("user_relay: is given twice, as a keyword and inside users")
    return matrices, users


def _users(named: Any) -> list[Document]:
    items = named.tolist() if isinstance(named, np.ndarray) else named
    if not isinstance(items, list | tuple) or not all(isinstance(u, str | Mapping) for u in items):
        raise ArgumentError("users: must be a list of ids as text, or of {'id': ...} mappings")
    return [{"id": user} if isinstance(user, str) else dict(user) for user in items]


def _numbers(name: str, value: ArrayLike | None) -> NDArray[Any]:
    if value is None:
        raise ArgumentError(f"{name}: is required, as an array of {AXES}")
    parts = value if isinstance(value, list | tuple) else [value]
    if any(map(np.ma.is_masked, parts)):
        raise ArgumentError(f"{name}: has masked values; fill them, with 0 for a dead link")
    try:
        array = np.asarray(value)
    except (ValueError, TypeError) as error:
        raise ArgumentError(f"{name}: is no rectangular array of numbers: {error}") from None
    if array.dtype.kind not in "iufc":
        raise ArgumentError(f"{name}: must hold real or complex numbers, not {array.dtype}")
    return array


def _matrix(name: str, value: ArrayLike | None) -> NDArray[Any]:
    """A flat array is one relay, as on the wire."""
    array = _numbers(name, value)
    if array.ndim > 2 or array.size == 0:
        raise ArgumentError(f"{name}: has shape {array.shape}, but must be {AXES}, and not empty")
    return np.atleast_2d(array)


def _real(matrices: dict[str, NDArray[Any]], unit: object) -> dict[str, NDArray[Any]]:
    """Complex coefficients h become |h|², or |h| where the real arrays hold amplitudes."""
    complex_names = [name for name, matrix in matrices.items() if np.iscomplexobj(matrix)]
    real_names = [name for name in matrices if name not in complex_names]
    spelling = str(unit).strip().lower()
    if complex_names and spelling == "db":
        raise ArgumentError(f"{complex_names[0]}: is complex, so it cannot be in unit 'db'")
    if complex_names and real_names and unit is None:
        raise ArgumentError(
            f"unit: {complex_names[0]} is complex and {real_names[0]} is real; say whether the "
            "real one holds |h|² (unit='linear') or |h| (unit='amplitude')"
        )
    exponent = 1 if spelling == "amplitude" else 2
    with np.errstate(over="ignore", under="ignore"):  # The service refuses what is infinite.
        return matrices | {
            name: np.abs(matrices[name].astype(np.complex128)) ** exponent for name in complex_names
        }


def _stack(matrices: dict[str, NDArray[Any]]) -> NDArray[np.float64]:
    """A matrix of one column is a wideband report, and holds on every subcarrier."""
    widest = next((name for name, m in matrices.items() if m.shape[1] > 1), "bs_relay")
    shape = matrices[widest].shape
    gains = np.empty((len(matrices), *shape))
    for target, (name, matrix) in zip(gains, matrices.items(), strict=True):
        if matrix.shape not in (shape, (shape[0], 1)):
            hint = "; one of them looks transposed" if matrix.shape == shape[::-1] else ""
            raise ArgumentError(
                f"{name}: has shape {matrix.shape} but {widest} has {shape}; both must be "
                f"{AXES}, or (relays, 1) for a wideband report{hint}"
            )
        target[:] = matrix
    return gains


def _fits_float32(gains: NDArray[np.float64]) -> bool:
    """Whether no value would lose digits to underflow, or become zero or infinite."""
    size = np.abs(gains)
    is_too_small = (size > 0) & (size < FLOAT32.smallest_normal)
    is_too_large = (size > FLOAT32.max) & (size < np.inf)
    return not (is_too_small.any() or is_too_large.any())

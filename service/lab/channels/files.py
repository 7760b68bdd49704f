"""A user's channel files (.npy, .npz, .mat or CSV) as arrays, and those as power gains."""

import io
from pathlib import Path

import numpy as np

from service.arrays import Floats
from service.errors import InvalidRequestError
from service.lab.channels.csv_matrix import Note, read_csv_matrix
from service.wire.faults import excerpt


def read_array(source: str, note: Note) -> np.ndarray:
    """`source` is a file, or FILE:NAME for one of several arrays in it. The content decides."""
    file, name = source, None
    if ":" in source and not Path(source).exists():
        file, name = source.rsplit(":", 1)
    content = Path(file).read_bytes()
    try:
        array = _pick(_arrays_in(content, Path(file).suffix.lower(), note), name)
    except InvalidRequestError as error:
        raise InvalidRequestError(f"{file}: {error.detail}") from None
    if array.dtype.kind not in "iufc" or not array.size:
        raise InvalidRequestError(f"{source}: it must hold numbers, and at least one")
    return array


def read_gains(source: str, unit: str | None, rows: str | None, note: Note) -> Floats:
    """Linear power gains, relays x subcarriers. `rows` says what the file's rows are."""
    array = read_array(source, lambda text: note(f"{source}: {text}"))
    try:
        return _as_power(_as_matrix(array, rows), unit)
    except InvalidRequestError as error:
        raise InvalidRequestError(f"{source}: {error.detail}") from None


def _arrays_in(content: bytes, suffix: str, note: Note) -> dict[str, np.ndarray]:
    if content.startswith(b"MATLAB 7.3"):
        raise InvalidRequestError("MAT version 7.3 cannot be read; in MATLAB, save with -v7")
    if content.startswith(b"MATLAB") or suffix == ".mat":
        from scipy.io import loadmat

        kind, load = "a .mat file (in Octave, save with -v7)", loadmat
    elif content.startswith(b"\x93NUMPY") or suffix in (".npy", ".npz"):
        kind, load = "a NumPy file of plain numbers", np.load
    else:
        return {"": read_csv_matrix(content, note)}
    try:
        loaded = load(io.BytesIO(content))
        if isinstance(loaded, np.ndarray):
            return {"": loaded}
        return {name: np.asarray(loaded[name]) for name in loaded if not name.startswith("__")}
    except Exception:  # Both readers raise whatever the damage happens to cause.
        raise InvalidRequestError(f"it is damaged, or not {kind}") from None


def _pick(arrays: dict[str, np.ndarray], name: str | None) -> np.ndarray:
    candidates = [array for array in arrays.values() if array.size > 1 or len(arrays) == 1]
    if name is None and len(candidates) == 1:
        return candidates[0]
    if name in arrays:
        return arrays[name]
    names = ", ".join(map(excerpt, filter(None, list(arrays)[:20])))
    raise InvalidRequestError(
        f"choose an array as FILE:NAME; it holds {names}" if names else "it holds no named array"
    )


def _as_matrix(array: np.ndarray, rows: str | None) -> np.ndarray:
    matrix = np.atleast_2d(array.squeeze() if array.ndim > 2 else array)
    if matrix.ndim > 2:
        raise InvalidRequestError(
            f"its shape is {array.shape}; save one relays x subcarriers slice"
        )
    if rows is None and len(matrix) > matrix.shape[1]:
        raise InvalidRequestError(
            f"it has {len(matrix)} rows and {matrix.shape[1]} column(s), so it looks transposed; "
            "pass --rows subcarriers, or --rows relays if it is not"
        )
    return matrix.T if rows == "subcarriers" and array.ndim > 1 else matrix


def _as_power(matrix: np.ndarray, unit: str | None) -> Floats:
    if np.iscomplexobj(matrix):
        if unit not in (None, "amplitude"):
            raise InvalidRequestError(f"complex values are coefficients h, not --unit {unit}")
        unit, matrix = "amplitude", np.abs(matrix.astype(np.complex128))
    values = matrix.astype(np.float64)
    with np.errstate(over="ignore"):
        gains = (
            10 ** (values / 10) if unit == "db" else values**2 if unit == "amplitude" else values
        )
    for is_bad, cause in (
        (np.isnan(gains), "write 0 for a dead link, or -Inf in dB"),
        (gains < 0, "a power gain cannot be negative; is it in dB? Then pass --unit db"),
        (gains == np.inf, "that is too large a gain"),
    ):
        if is_bad.any():
            relay, subcarrier = np.argwhere(is_bad)[0]
            value = values[relay, subcarrier]
            raise InvalidRequestError(
                f"relay {relay}, subcarrier {subcarrier} is {value:g}: {cause}"
            )
    return np.asarray(gains, np.float64)

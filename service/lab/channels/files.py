"""One array out of a user's file: .npy, .npz, .mat or CSV. The content decides which."""

import io
import re
import zipfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from service.errors import InvalidRequestError
from service.lab.channels.csv_array import read_csv_array
from service.lab.channels.headings import stated_unit
from service.lab.channels.mat_file import read_mat_file
from service.lab.channels.stored import Declared, Note, StoredArray
from service.wire.faults import excerpt

Arrays = dict[str, np.ndarray | None]  # None for what is not plain numbers.
MOST_NAMES_LISTED = 20


def read_stored(source: str, declared: Declared, note: Note) -> StoredArray:
    """`source` is a file, or FILE:NAME for one of several arrays or columns in it."""
    file, name = source, None
    if ":" in source and not Path(source).exists():
        file, name = source.rsplit(":", 1)
    content, suffix = Path(file).read_bytes(), Path(file).suffix.lower()
    if content.startswith((b"MATLAB 5.0", b"MATLAB 7.3")) or suffix == ".mat":
        arrays = read_mat_file(content)
    elif content.startswith(b"\x93NUMPY") or suffix in (".npy", ".npz"):
        arrays = _read_numpy_file(content)
    else:
        return read_csv_array(content, name, declared, note)
    if declared.heading_lines or declared.label_columns:
        note("it is not CSV, so no heading lines or label columns are passed over")
    chosen = _choose(arrays, name)
    array = arrays[chosen]
    if array is None or not array.size:
        raise InvalidRequestError("it must hold plain numbers, and at least one")
    if name is None and (others := [other for other in arrays if other != chosen]):
        note(f"took {excerpt(chosen)}, and passed over {_listed(others)}")
    return StoredArray(array, unit=stated_unit([chosen.rpartition(".")[2]]))


def _read_numpy_file(content: bytes) -> Arrays:
    try:
        if content.startswith(b"\x93NUMPY"):
            return {"": _plain_numbers(content)}
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = [name for name in archive.namelist() if name.endswith(".npy")]
            return {name[:-4]: _plain_numbers(archive.read(name)) for name in members}
    except Exception:  # The readers raise whatever the damage happens to cause.
        raise InvalidRequestError("it is damaged, or not a NumPy file") from None


def _plain_numbers(content: bytes) -> np.ndarray | None:
    """Python objects are never loaded, because that would run code from the file."""
    if re.match(rb"[^\n]*'\|O'", content[10:]):
        return None
    array: np.ndarray = np.load(io.BytesIO(content), allow_pickle=False)
    return array if array.dtype.kind in "iufc" else None


def _choose(arrays: Arrays, name: str | None) -> str:
    if name is not None and name in arrays:
        return name
    if name is None and len(arrays) == 1:
        return next(iter(arrays))
    if name is None:
        several = [key for key, array in arrays.items() if array is not None and array.size > 1]
        if len(several) == 1:
            return several[0]
    names = _listed(filter(None, arrays))
    raise InvalidRequestError(
        f"choose an array as FILE:NAME; it holds {names}" if names else "it holds no named array"
    )


def _listed(names: Iterable[str]) -> str:
    texts = [excerpt(name) for name in names]
    return ", ".join(texts[:MOST_NAMES_LISTED] + ["..."] * (len(texts) > MOST_NAMES_LISTED))

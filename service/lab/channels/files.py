"""One array out of a user's file: .npy, .npz, .mat or CSV. The content decides which."""

import io
import re
import zipfile

import numpy as np

from service.errors import InvalidRequestError
from service.lab.channels.csv_array import read_csv_array
from service.lab.channels.foreign import refuse_foreign_format
from service.lab.channels.headings import (
    impulse_response,
    refuse_a_part,
    speaks_of_paths,
    stated_unit,
    words,
)
from service.lab.channels.mat_file import read_mat_file
from service.lab.channels.stored import Declared, Note, StoredArray, listed
from service.lab.sources import Source, read_part
from service.wire.faults import excerpt

Arrays = dict[str, np.ndarray | None]  # None for what is not plain numbers.
MOST_NAMES_LISTED = 20
FREQUENCY_WORDS = {"f", "freq", "freqs", "frequency", "frequencies", "cfr", "csi", "ctf", "ofdm"}


def read_stored(source: Source, declared: Declared, note: Note) -> StoredArray:
    """`source` is a file, or FILE:NAME for one of several arrays or columns in it."""
    content, suffix, name = read_part(source)
    is_npz = content.startswith(b"PK") and (suffix == ".npz" or b".npy" in content[:300])
    if not is_npz:
        refuse_foreign_format(content, suffix)
    if content.startswith((b"MATLAB 5.0", b"MATLAB 7.3")) or suffix == ".mat":
        arrays = read_mat_file(content)
    elif is_npz or content.startswith(b"\x93NUMPY") or suffix in (".npy", ".npz"):
        arrays = _read_numpy_file(content)
    else:
        return read_csv_array(content, name, declared, note)
    if declared.heading_lines or declared.label_columns:
        note("it is not CSV, so no heading lines or label columns are passed over")
    chosen = _choose(arrays, name)
    array = arrays[chosen]
    if array is None or not array.size:
        raise InvalidRequestError("it must hold plain numbers, and at least one")
    refuse_a_part(chosen, list(arrays))
    _refuse_paths(chosen, {key: a.shape for key, a in arrays.items() if a is not None})
    if others := [other for other in arrays if other != chosen]:
        note(f"took {excerpt(chosen)}, and passed over {listed(others, MOST_NAMES_LISTED)}")
    return StoredArray(array, unit=stated_unit([chosen.rpartition(".")[2]]))


def _read_numpy_file(content: bytes) -> Arrays:
    try:
        if content.startswith(b"\x93NUMPY"):
            return {"": _plain_numbers(content)}
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return {
                name.removesuffix(".npy"): _plain_numbers(archive.read(name))
                if name.endswith(".npy")
                else None
                for name in archive.namelist()
            }
    except InvalidRequestError:
        raise
    except Exception:  # The readers raise whatever the damage happens to cause.
        raise InvalidRequestError("it is damaged, or not a NumPy file") from None


def _plain_numbers(content: bytes) -> np.ndarray | None:
    """Python objects are never loaded, because that would run code from the file."""
    if re.match(rb"[^\n]*'\|O'", content[10:]):
        return None
    array: np.ndarray = np.load(stream := io.BytesIO(content), allow_pickle=False)
    if stream.read(6) == b"\x93NUMPY":
        raise InvalidRequestError("it holds several arrays in a row; save each by name in an .npz")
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
    names = listed([key for key in arrays if key], MOST_NAMES_LISTED)
    raise InvalidRequestError(
        f"choose an array as FILE:NAME; it holds {names}" if names else "it holds no named array"
    )


def _refuse_paths(chosen: str, shapes: dict[str, tuple[int, ...]]) -> None:
    """Coefficients are of paths, not subcarriers, if delays of that number lie beside them."""
    struct = chosen.rpartition(".")[0]
    shapes = {name: shape for name, shape in shapes.items() if name.rpartition(".")[0] == struct}
    leaves = {name: name.rpartition(".")[2] for name in shapes}
    sides = {name: [size for size in shape if size > 1] or [1] for name, shape in shapes.items()}
    if FREQUENCY_WORDS.intersection(words(leaves[chosen])):
        return
    delays = [name for name in shapes if speaks_of_paths(leaves[name])]
    if chosen in delays:
        raise impulse_response(chosen)
    for name in delays:
        paths = sides[name][-1]
        alike = [n for n in shapes if n not in delays and paths in (sides[n][-1], max(sides[n]))]
        # With the paths' coefficients or with frequencies beside it, H is the frequency response.
        is_transformed = leaves[chosen] == "H" and (len(alike) > 1 or paths < max(sides[chosen]))
        if paths > 1 and chosen in alike and not is_transformed:
            raise impulse_response(name)

"""MATLAB's files, read in a process of their own: damage can crash or hang the C code behind."""

import functools
import importlib.util
import json
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from service.errors import InvalidRequestError

MOST_SPARSE_VALUES = 50_000_000
# What a reader may use: a base, and more for each byte of the file.
TIME_LIMIT_S, TIME_LIMIT_S_PER_BYTE = 60.0, 1e-6
MEMORY_LIMIT_BYTES, MEMORY_LIMIT_BYTES_PER_BYTE = 2**31, 50


@functools.lru_cache(maxsize=1)  # Several arrays are often taken from one file.
def read_mat_file(content: bytes) -> dict[str, np.ndarray | None]:
    """Each variable by its name in MATLAB, such as `ch(2).H`. What is not numeric is None."""
    if importlib.util.find_spec("matio") is None:
        raise ModuleNotFoundError(name="matio")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "input.mat").write_bytes(content)
        root = str(Path(__file__).parents[3])
        path = os.pathsep.join(filter(None, [root, os.environ.get("PYTHONPATH")]))
        try:
            subprocess.run(
                [sys.executable, "-P", "-m", __name__, scratch],
                env=os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=TIME_LIMIT_S + TIME_LIMIT_S_PER_BYTE * len(content),
                check=True,
            )
        except subprocess.SubprocessError:
            raise InvalidRequestError(
                "it is damaged, or not a .mat file (in Octave, save with -v7)"
            ) from None
        files = json.loads((folder / "names.json").read_text())
        return {name: np.load(folder / file) if file else None for name, file in files.items()}


def _leaves(name: str, value: Any) -> Iterator[tuple[str, np.ndarray | None]]:
    """Structs and cells are opened. MATLAB counts their elements from 1, column by column."""
    if hasattr(value, "toarray") and math.prod(value.shape) <= MOST_SPARSE_VALUES:
        value = value.toarray()
    if not isinstance(value, np.ndarray):
        yield name, None
    elif value.dtype.names:
        for place, element in enumerate(value.ravel("F"), 1):
            prefix = name if value.size == 1 else f"{name}({place})"
            for field in value.dtype.names:
                yield from _leaves(f"{prefix}.{field}", element[field])
    elif value.dtype == object:
        for place, element in enumerate(value.ravel("F"), 1):
            yield from _leaves(f"{name}{{{place}}}", element)
    else:
        yield name, value if value.dtype.kind in "iufc" else None


def _convert(folder: Path) -> None:
    from matio import load_from_mat

    source = folder / "input.mat"
    if sys.platform == "linux":
        import resource

        limit = MEMORY_LIMIT_BYTES + MEMORY_LIMIT_BYTES_PER_BYTE * source.stat().st_size
        if resource.getrlimit(resource.RLIMIT_DATA)[0] == resource.RLIM_INFINITY:
            resource.setrlimit(resource.RLIMIT_DATA, (limit, limit))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    files: dict[str, str | None] = {}
    for variable, value in load_from_mat(str(source)).items():
        for name, array in () if variable.startswith("__") else _leaves(variable, value):
            files[name] = None
            if array is not None:
                files[name] = file = f"{len(files)}.npy"
                np.save(folder / file, array, allow_pickle=False)
    (folder / "names.json").write_text(json.dumps(files))


if __name__ == "__main__":
    _convert(Path(sys.argv[1]))

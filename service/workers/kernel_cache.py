"""Tell a whole kernel cache from a damaged one, and let one process at a time fill or mend it.

Numba trusts its files: a damaged one ends in an exception or a crash. So a filled cache is sealed
with the size and checksum of each file.
"""

import contextlib
import json
import pickle
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path

SEAL = "complete"
INDEX, CODE = ".nbi", ".nbc"  # A kernel has one index, and a code file for each signature.

Seal = dict[str, list[int]]


def is_whole(directory: Path) -> bool:
    seal = _read_seal(directory)
    return bool(seal) and all(_is_sound(directory / name, mark) for name, mark in seal.items())


@contextlib.contextmanager
def filling(directory: Path) -> Iterator[None]:
    """Call every kernel inside this block. Numba compiles the missing and the damaged ones."""
    with (directory / "lock").open("w") as lock:
        if sys.platform != "win32":
            import fcntl

            fcntl.flock(lock, fcntl.LOCK_EX)
        if not is_whole(directory):
            seal = _read_seal(directory)
            for name, file in _files(directory).items():
                if not _is_sound(file, seal.get(name)):
                    file.unlink(missing_ok=True)
            yield
            marks = {name: _mark(file) for name, file in _files(directory).items()}
            (directory / SEAL).write_text(json.dumps(marks))
            return
    yield  # Another process did the work while this one waited.


def _files(directory: Path) -> dict[str, Path]:
    files = (file for file in directory.glob("*/*") if file.suffix in (INDEX, CODE))
    return {str(file.relative_to(directory)): file for file in files}


def _read_seal(directory: Path) -> Seal:
    with contextlib.suppress(OSError, ValueError):
        if isinstance(seal := json.loads((directory / SEAL).read_bytes()), dict):
            return seal
    return {}


def _mark(file: Path) -> list[int]:
    content = file.read_bytes()
    return [len(content), zlib.crc32(content)]


def _is_sound(file: Path, sealed: list[int] | None) -> bool:
    """A file that is newer than the seal, or an index that has grown since, need only load."""
    try:
        mark = _mark(file)
        if mark == sealed:
            return True
        if sealed and (file.suffix == CODE or mark[0] <= sealed[0]):
            return False
        with file.open("rb") as stream:
            pickle.load(stream)
            if file.suffix == INDEX:  # Numba's version, then the entries.
                pickle.load(stream)
    except Exception:  # A damaged pickle may raise anything.
        return False
    return True

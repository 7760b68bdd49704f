"""Compiled kernels on disk: a folder for each version of a module, a file for each signature.

A file holds its own checksum and appears whole or not at all. So any number of processes may fill
one cache, and a damaged file is compiled again. Numba's own cache allows neither.
"""

import contextlib
import functools
import hashlib
import os
import sys
import tempfile
import uuid
import zlib
from pathlib import Path

import numba

from service.numerics.cpu_target import choose_target, current_target

FORMAT = 2  # Raise it when the files, or the way in which kernels are compiled, change.
CHECKSUM_BYTES = 4


def read(name: str) -> bytes | None:
    """None if the file is missing or damaged."""
    for directory in _directories():
        with contextlib.suppress(OSError):
            stored = (directory / name).read_bytes()
            content = stored[CHECKSUM_BYTES:]
            if content and stored[:CHECKSUM_BYTES] == _checksum(content):
                return content
    return None


def write(name: str, content: bytes) -> None:
    """A full disk costs only the next start its time."""
    if directory := cache_directory():
        file = directory / name
        staging = file.with_name(f"{uuid.uuid4().hex}.partial")
        with contextlib.suppress(OSError):
            file.parent.mkdir(exist_ok=True)
            try:
                staging.write_bytes(_checksum(content) + content)
                staging.replace(file)
            finally:
                staging.unlink(missing_ok=True)


@functools.cache
def cache_directory() -> Path | None:
    """Where new kernels go, or None if nowhere can be written."""
    preferred = preferred_directory()
    if _is_writable(preferred):
        return preferred
    with contextlib.suppress(OSError):  # As in a read-only container.
        private = Path(tempfile.gettempdir(), f"mtwf-kernels-{os.getuid()}")
        private.mkdir(mode=0o700, exist_ok=True)
        is_ours = private.lstat().st_uid == os.getuid()  # The cache is code: trust only our own.
        if is_ours and _is_writable(private / preferred.name):
            return private / preferred.name
    return None


@functools.cache
def preferred_directory() -> Path:
    """The folder for this CPU, Python and Numba. The first call chooses the CPU."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    root = Path(os.environ.get("MTWF_CACHE_DIR") or Path(user_cache, "mtwf"))

    def directory() -> Path:
        target = FORMAT, sys.version_info[:2], numba.__version__, current_target()
        return root / hashlib.sha256(repr(target).encode()).hexdigest()[:16]

    choose_target(is_cached=lambda: os.path.isdir(directory()))
    return directory()


def _directories() -> list[Path]:
    return list(dict.fromkeys(filter(None, (preferred_directory(), cache_directory()))))


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(CHECKSUM_BYTES)


def _is_writable(directory: Path) -> bool:
    try:
        directory.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=directory).close()
    except OSError:
        return False
    return True

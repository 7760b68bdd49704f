"""The runs that a sweep has finished, kept on disk until it ends, so that it can resume."""

import contextlib
import functools
import hashlib
import inspect
import json
from pathlib import Path

import cloudpickle

import service
from service.lab.emulator.result import Row
from service.lab.experiments.spec import ExperimentSpec
from service.lab.sources import InMemory, Source

FILE_FLAGS = ("file", "supply", "trace", "packets")


class Journal:
    """Without a folder, it keeps nothing on disk."""

    def __init__(self, folder: Path | None) -> None:
        self._path = folder / "unfinished.jsonl" if folder else None
        self.rows: dict[str, Row] = {}
        if self._path:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._path.touch()
            for line in self._path.read_bytes().splitlines():
                with contextlib.suppress(ValueError, TypeError):  # A line that was cut short.
                    self.rows.update(json.loads(line))

    def add(self, key: str, row: Row) -> None:
        self.rows[key] = row
        if self._path:
            with self._path.open("a") as file:
                file.write("\n" + json.dumps({key: row}))

    def remove(self) -> None:
        if self._path:
            self._path.unlink(missing_ok=True)


def run_key(spec: ExperimentSpec, scheduler: str) -> str:
    """It changes with the flags, the files that they name, the scheduler, and mtwf itself."""
    flags = vars(spec)
    plain = {name: value for name, value in flags.items() if name not in (*FILE_FLAGS, "functions")}
    digest = hashlib.sha256(repr((sorted(plain.items()), scheduler, _own_code())).encode())
    for flag in FILE_FLAGS:
        for name in flags[flag] if isinstance(flags[flag], list) else [flags[flag]]:
            digest.update(f"{flag}={name and _content(name)}".encode())
    for function in spec.functions.values():
        digest.update(cloudpickle.dumps(function))  # One from a module is pickled by its name.
        digest.update(
            _content(getattr(inspect.getmodule(function), "__file__", None) or "").encode()
        )
    return digest.hexdigest()


def _content(name: Source) -> str:
    """`name` may end in :ARRAY, or be no file's at all."""
    if isinstance(name, InMemory):
        return hashlib.sha256(name.content).hexdigest()
    for path, rest in ((name, ""), name.rpartition(":")[::2]):
        if Path(path).is_file():
            status = Path(path).stat()
            return _digest(Path(path).resolve(), status.st_mtime_ns, status.st_size) + rest
    return name


@functools.cache
def _digest(path: Path, *_version: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@functools.cache
def _own_code() -> str:
    files = sorted(Path(service.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()

"""What a compiled kernel depends on: the source of its module, and of all that this imports."""

import functools
import hashlib
import re
from collections.abc import Iterable
from pathlib import Path

ROOT = Path(__file__).parent.parent
SERVICE_IMPORT = re.compile(r"\n *from (service[\w.]*) import (\([^)]*|.*)")
# Nothing of these ends up in machine code, so an edit there keeps the cache.
NOT_COMPILED_IN = ("service.numerics.dispatch", "service.settings")


@functools.cache
def fingerprint(*files: Path) -> str:
    digest = hashlib.sha256()
    # By content alone, so that copies of the package share their kernels.
    for source in sorted(map(_source, with_imports(files))):
        digest.update(source.encode())
    return digest.hexdigest()[:16]


def with_imports(files: Iterable[Path], root: Path = ROOT) -> set[Path]:
    """These files, and the modules under `root` that they import, however indirectly."""
    pending, found = list(files), set()
    while pending:
        if (file := pending.pop()) not in found:
            found.add(file)
            pending += _imports(file, root)
    return found


@functools.cache
def _imports(file: Path, root: Path) -> list[Path]:
    modules = []
    for module, names in SERVICE_IMPORT.findall(_source(file)):
        modules += [module, *(f"{module}.{name}" for name in re.findall(r"\w+", names))]
    paths = (root.parent / f"{m.replace('.', '/')}.py" for m in modules if m not in NOT_COMPILED_IN)
    return [path for path in paths if path.is_file()]


@functools.cache
def _source(file: Path) -> str:
    """Read once, at import: a file that is edited later is not the one that runs."""
    return file.read_text(encoding="utf-8")

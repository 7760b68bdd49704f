"""The `kernel` decorator: Numba compilation with a disk cache that cannot go stale."""

import contextlib
import functools
import hashlib
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

from service.numerics.cpu_target import choose_target, current_target

ROOT = Path(__file__).parent.parent
KERNEL_DEFINITION = re.compile(rb"\n@\w*kernel\n")
SERVICE_IMPORT = re.compile(r"\nfrom (service[\w.]*) import (\([^)]*|.*)")

Function = TypeVar("Function", bound=Callable[..., Any])

# In a kernel `int` keeps an int32 as it is, and tuples of mixed widths are different types.
as_index = cast(Callable[[Any], int], np.int64)


def kernel(function: Function) -> Function:
    """Compile `function` on its first call. It releases the GIL and divides as NumPy does."""
    return _compile(function, may_allocate=True, forceinline=False)


def hot_kernel(function: Function) -> Function:
    """A kernel that allocates nothing, and so need not count references to the arrays it gets."""
    return _compile(function, may_allocate=False, forceinline=False)


def summing_kernel(function: Function) -> Function:
    """A hot kernel whose sums may be taken in any order, so that they fit vector instructions."""
    return _compile(function, may_allocate=False, forceinline=False, may_reorder=True)


def inline_kernel(function: Function) -> Function:
    """A kernel so small and so hot that a call would cost as much as its body."""
    return _compile(function, may_allocate=False, forceinline=True)


def _compile(
    function: Function, *, may_allocate: bool, forceinline: bool, may_reorder: bool = False
) -> Function:
    config: Any = numba.config
    if config.DISABLE_JIT:
        return function
    directory = cache_directory()
    # Numba reads this setting while it decorates, so other users of Numba are not affected.
    previous, config.CACHE_DIR = config.CACHE_DIR, str(directory)
    try:
        compiler = cast(Any, numba).njit(
            cache=directory is not None,
            nogil=True,
            error_model="numpy",
            forceinline=forceinline,
            no_cfunc_wrapper=True,
            _nrt=may_allocate,
            fastmath={"contract", "nsz", "reassoc"} if may_reorder else {"contract", "nsz"},
        )
        return cast(Function, _with_plain_scalars(compiler(function)))
    finally:
        config.CACHE_DIR = previous


def _with_plain_scalars(dispatcher: Any) -> Any:
    """Left alone, Numba compiles a callee anew for each constant and each width of integer."""
    resolve, types = dispatcher.get_call_template, cast(Any, numba).types

    def get_call_template(args: tuple[Any, ...], kws: dict[str, Any]) -> Any:
        plain = (types.int64 if isinstance(a, types.Integer) else types.unliteral(a) for a in args)
        return resolve(tuple(plain), kws)

    dispatcher.get_call_template = get_call_template
    return dispatcher


@functools.cache
def cache_directory() -> Path | None:
    """A writable directory for this version of the kernels, or None where there is none."""
    if cast(Any, numba.config).DISABLE_JIT:  # Or a warm-up would seal a cache that it left empty.
        return None
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    root = Path(os.environ.get("MTWF_CACHE_DIR") or Path(user_cache, "mtwf"))
    choose_target(is_cached=lambda: os.path.isdir(root / _fingerprint()))
    preferred = root / _fingerprint()
    if _is_writable(preferred):
        return preferred
    # Numba refuses even to read a cache that it cannot write, as in a read-only container.
    with contextlib.suppress(OSError):
        private = Path(tempfile.gettempdir(), f"mtwf-kernels-{os.getuid()}")
        private.mkdir(mode=0o700, exist_ok=True)
        if private.lstat().st_uid == os.getuid():  # The cache is code: trust only our own.
            return _copy_once(preferred, private / preferred.name)
    return None


def _copy_once(source: Path, target: Path) -> Path:
    if not target.exists():
        staging = Path(tempfile.mkdtemp(dir=target.parent))
        for file in filter(Path.is_file, source.rglob("*")):
            copy = staging / file.relative_to(source)
            copy.parent.mkdir(exist_ok=True)
            shutil.copyfile(file, copy)
        try:
            staging.rename(target)
        except OSError:  # Another worker was first.
            shutil.rmtree(staging)
    return target


def _is_writable(directory: Path) -> bool:
    try:
        directory.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=directory).close()
    except OSError:
        return False
    return True


def _fingerprint() -> str:
    """Hash the kernels and all that they import. Numba misses a change in another file.

    What else makes Numba compile anew counts too, so that a directory once complete stays so.
    """
    target = ROOT, sys.version_info[:2], numba.__version__, current_target()
    digest = hashlib.sha256(repr(target).encode())
    for _, source in sorted(kernel_sources(ROOT).items()):
        digest.update(source)
    return digest.hexdigest()[:16]


def kernel_sources(root: Path) -> dict[str, bytes]:
    """By module: those that define kernels, and all that these import, however indirectly."""
    sources = {
        ".".join(path.relative_to(root.parent).with_suffix("").parts): path.read_bytes()
        for path in root.rglob("*.py")
    }
    pending = [name for name, source in sources.items() if KERNEL_DEFINITION.search(source)]
    found: dict[str, bytes] = {}
    while pending:
        if (name := pending.pop()) in sources and name not in found:
            found[name] = sources[name]
            for module, imported in SERVICE_IMPORT.findall(found[name].decode()):
                pending += [module, *(f"{module}.{n}" for n in re.findall(r"\w+", imported))]
    return found

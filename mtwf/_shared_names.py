"""Who gets the names `service` and `schemas`, which many projects use for modules of their own.

In a project's process the project does: our two packages call `give_way` as they are imported.
In the command's processes we do: they begin with `claim_names`.
"""

import importlib.util
import os
import sys
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

NAMES = ("schemas", "service")
ROOT = Path(__file__).resolve().parent.parent
# In the environment, so that the processes that the command starts have the claim too.
CLAIMED = "_MTWF_NAMES_CLAIMED"


def claim_names() -> None:
    """Search for modules last where these names are another's, and never give way."""

    def is_rival(entry: str) -> bool:
        return Path(entry).resolve() != ROOT and any(
            PathFinder.find_spec(n, [entry]) for n in NAMES
        )

    os.environ[CLAIMED] = "1"
    sys.path.sort(key=is_rival)


def give_way(name: str) -> None:
    """Put in our package's place whatever `import name` would find if mtwf were not installed.

    Python prefers ours to a folder without `__init__.py`, and to a project that is installed as
    editable, which comes later on the path.
    """
    if CLAIMED not in os.environ and (spec := _find_other(name)):
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        if spec.loader:
            spec.loader.exec_module(module)


def _find_other(name: str) -> ModuleSpec | None:
    spec = PathFinder.find_spec(name, [entry for entry in sys.path if not _holds_mtwf(entry)])
    if spec and _has_code(spec):
        return spec
    # Some editable installs add a finder, not a path.
    later_finders = sys.meta_path[sys.meta_path.index(PathFinder) + 1 :]
    for finder in later_finders:
        spec = finder.find_spec(name, None) if hasattr(finder, "find_spec") else None
        if spec and spec.origin and not _holds_mtwf(str(Path(spec.origin).parent.parent)):
            return spec
    return None


def _holds_mtwf(entry: str) -> bool:
    """This copy or another, such as a checkout beside an installed wheel."""
    return entry == str(ROOT) or os.path.isfile(Path(entry, "service/workers/warm_up.py"))


def _has_code(spec: ModuleSpec) -> bool:
    """To Python any folder is a package, even one of JSON schemas."""
    folders = spec.submodule_search_locations or ()
    return spec.has_location or any(any(Path(folder).rglob("*.py")) for folder in folders)

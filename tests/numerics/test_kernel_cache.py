"""Tiny kernels, in a fresh process each time, with a cache of the test's own."""

import json
import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT

# A package of its own beside the real one, whose files the tests may edit.
FILES = {
    "tuning.py": "FACTOR = 2",
    "leaf.py": """
from service.numerics.compiled import kernel
from service.tiny.tuning import FACTOR

@kernel
def scaled(x):
    return FACTOR * x
""",
    "top.py": """
from service.numerics.compiled import kernel
from service.tiny.leaf import scaled

@kernel
def answer(x):
    return scaled(x) + 0
""",
    "other.py": """
from service.numerics.compiled import kernel

@kernel
def first(pair):
    return pair.a
""",
}
PROGRAM = """
import collections, json, os, sys
from numba.core import event
from service.numerics import kernel_cache
if "read-only" in sys.argv:  # Modes would not stop root.
    writable = kernel_cache._is_writable
    kernel_cache._is_writable = lambda d: "mtwf-kernels" in str(d) and writable(d)
from service.tiny.other import first
from service.tiny.top import answer
from service.workers import seals

seals.SOURCES["tiny"] = ("tiny/top.py",)
found = {"was_sealed": seals.is_sealed("tiny")}
Pair = collections.namedtuple("Pair", "b a" if "swapped" in sys.argv else "a b")
with event.install_recorder("numba:run_pass") as passes:
    with seals.sealing("tiny"):
        found["answer"] = answer(0.5 if "float" in sys.argv else 21)
    found["first"] = first(Pair(a=1, b=2))
found["compiled"] = sorted({e.data["qualname"] for _, e in passes.buffer})
found["cpu"] = answer.targetctx.codegen().magic_tuple()[1]
print(json.dumps(found))
"""
ALL = ["answer", "first", "scaled"]
PORTABLE = {"MTWF_PORTABLE_KERNELS": "true"}
WITHOUT_AVX = {"NUMBA_ENABLE_AVX": "0"}  # Numba then reports the host as one that lacks it.


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    home = tmp_path_factory.mktemp("tiny")
    for part in ("numerics", "workers"):
        shutil.copytree(ROOT / "service" / part, home / "service" / part)
    (home / "service/__init__.py").touch()
    (home / "service/tiny").mkdir()
    for name, text in FILES.items():
        (home / "service/tiny" / name).write_text(text)
    assert run(home, "was_sealed compiled answer") == [False, ALL, 42]
    return home


@pytest.fixture
def home(filled, tmp_path):
    """A copy in another place, which uses the same kernels."""
    return Path(shutil.copytree(filled, tmp_path / "home"))


def run(home, wanted, *arguments, cache="cache", **settings):
    environment = os.environ | {"MTWF_CACHE_DIR": str(home / cache)} | settings
    command = [sys.executable, "-B", "-c", PROGRAM, *arguments]
    found = json.loads(subprocess.check_output(command, env=environment, cwd=home))
    return [found[name] for name in wanted.split()]


def flip_a_byte(file):
    content = bytearray(file.read_bytes())
    content[len(content) // 4] ^= 0xFF
    file.write_bytes(content)


def empty(file):
    file.write_bytes(b"")


@pytest.mark.parametrize(
    ("patterns", "damage", "compiled"),
    [
        (["answer-*"], flip_a_byte, ["answer"]),
        (["answer-*"], Path.unlink, ["answer"]),
        (["answer-*", "scaled-*"], empty, ["answer", "scaled"]),
        (["*.seal"], flip_a_byte, []),
    ],
)
def test_damage_is_noticed_and_heals(home, patterns, damage, compiled):
    for pattern in patterns:
        damage(*(home / "cache").rglob(pattern))
    assert run(home, "was_sealed compiled answer") == [False, compiled, 42]
    assert run(home, "was_sealed compiled answer") == [True, [], 42]


@pytest.mark.parametrize(
    ("file", "old", "new", "expected"),
    [
        ("tuning.py", "2", "3", [False, ["answer", "scaled"], 63]),
        ("top.py", "+ 0", "+ 1", [False, ["answer"], 43]),
        ("other.py", "pair.a", "pair.b", [True, ["first"], 42]),
    ],
)
def test_an_edit_compiles_only_what_it_reaches(home, file, old, new, expected):
    (home / "service/tiny" / file).write_text(FILES[file].replace(old, new))
    assert run(home, "was_sealed compiled answer") == expected


def test_a_tuple_whose_fields_have_moved_is_another_type(home):
    assert run(home, "first", "swapped") == [1]


def test_a_signature_that_is_added_later_is_no_damage(home):
    assert run(home, "compiled answer", "float") == [["answer", "scaled"], 1.0]
    assert run(home, "was_sealed compiled", "float") == [True, []]


def test_a_read_only_cache_is_read_and_a_private_one_takes_what_it_lacks(home, tmp_path):
    before, temporary = set((home / "cache").rglob("*")), {"TMPDIR": str(tmp_path)}
    for compiled in (["answer", "scaled"], []):
        assert run(home, "compiled", "read-only", "float", **temporary) == [compiled]
    assert set((home / "cache").rglob("*")) == before
    assert (tmp_path / f"mtwf-kernels-{os.getuid()}").stat().st_mode & 0o077 == 0


def test_the_cache_of_another_cpu_does_not_count(home):
    assert run(home, "was_sealed compiled", NUMBA_CPU_FEATURES="") == [False, ALL]


def test_portable_kernels_are_the_best_that_the_host_runs_and_the_cache_holds(home):
    if platform.system() != "Linux" or " avx2 " not in Path("/proc/cpuinfo").read_text():
        pytest.skip("needs a CPU with AVX2")

    def portable(cache, **settings):
        return run(home, "compiled cpu", cache=cache, **PORTABLE, **settings)

    assert portable("both") == [ALL, "x86-64-v3"]
    assert portable("generic", NUMBA_CPU_NAME="generic") == [ALL, "generic"]
    shutil.copytree(home / "generic", home / "both", dirs_exist_ok=True)

    assert portable("both") == [[], "x86-64-v3"]
    assert portable("both", **WITHOUT_AVX) == [[], "generic"]
    assert portable("generic") == [[], "generic"]

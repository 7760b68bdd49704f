"""A tiny kernel, in a fresh process each time, with a cache of the test's own."""

import json
import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from service.workers.kernel_cache import SEAL, is_whole
from tests.support import ROOT

PROGRAM = """
import json, sys
from service.numerics.compiled import cache_directory, kernel
from service.workers.kernel_cache import filling, is_whole

@kernel
def twice(x):
    return 2 * x

was_whole = is_whole(cache_directory())
with filling(cache_directory()):
    assert twice(21) == 42
if "float" in sys.argv:
    twice(0.5)
cpu = twice.targetctx.codegen().magic_tuple()[1]
print(json.dumps([was_whole, sum(twice.stats.cache_misses.values()), cpu]))
"""
PORTABLE = {"MTWF_PORTABLE_KERNELS": "true"}
WITHOUT_AVX = {"NUMBA_ENABLE_AVX": "0"}  # Numba then reports the host as one that lacks it.


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tiny")
    (folder / "tiny.py").write_text(PROGRAM)
    assert run(folder, folder / "cache")[:2] == [False, 1]
    return folder


@pytest.fixture
def cache(filled, tmp_path):
    return Path(shutil.copytree(filled / "cache", tmp_path / "cache"))


def run(folder, cache, *arguments, **settings):
    """Whether the cache counted as whole, how often Numba compiled, and for which CPU."""
    environment = os.environ | {"MTWF_CACHE_DIR": str(cache), "PYTHONPATH": str(ROOT)} | settings
    command = [sys.executable, folder / "tiny.py", *arguments]
    return json.loads(subprocess.check_output(command, env=environment))


def flip_a_byte(file):
    content = bytearray(file.read_bytes())
    content[len(content) // 4] ^= 0xFF
    file.write_bytes(content)


def empty(file):
    file.write_bytes(b"")


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc", SEAL])
@pytest.mark.parametrize("damage", [empty, flip_a_byte, Path.unlink])
def test_any_damage_is_noticed(cache, pattern, damage):
    (directory,) = cache.iterdir()
    assert is_whole(directory)
    damage(*cache.rglob(pattern))
    assert not is_whole(directory)


@pytest.mark.parametrize(
    ("patterns", "damage"), [(["*.nbi"], empty), (["*.nbc"], flip_a_byte), (["*.nbc", SEAL], empty)]
)
def test_damage_heals(filled, cache, patterns, damage):
    for pattern in patterns:
        damage(*cache.rglob(pattern))
    assert run(filled, cache)[:2] == [False, 1]
    assert is_whole(*cache.iterdir())


def test_a_signature_that_is_added_later_is_no_damage(filled, cache):
    assert run(filled, cache, "float")[:2] == [True, 1]
    assert run(filled, cache, "float")[:2] == [True, 0]


def test_the_cache_of_another_cpu_does_not_count(filled, cache):
    assert run(filled, cache, NUMBA_CPU_FEATURES="")[:2] == [False, 1]


def test_portable_kernels_are_the_best_that_the_host_runs_and_the_cache_holds(filled, tmp_path):
    if platform.system() != "Linux" or " avx2 " not in Path("/proc/cpuinfo").read_text():
        pytest.skip("needs a CPU with AVX2")
    both, generic_only = tmp_path / "both", tmp_path / "generic"
    assert run(filled, both, **PORTABLE) == [False, 1, "x86-64-v3"]
    assert run(filled, generic_only, **PORTABLE, NUMBA_CPU_NAME="generic") == [False, 1, "generic"]
    shutil.copytree(generic_only, both, dirs_exist_ok=True)

    assert run(filled, both, **PORTABLE) == [True, 0, "x86-64-v3"]
    assert run(filled, both, **PORTABLE, **WITHOUT_AVX) == [True, 0, "generic"]
    assert run(filled, generic_only, **PORTABLE) == [True, 0, "generic"]

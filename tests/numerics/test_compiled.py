import os
import subprocess
import sys
import tempfile

import orjson
import pytest

from schemas.examples import ALLOCATE
from service.numerics import compiled
from tests.support import ROOT, allocate


def test_a_read_only_cache_is_copied_to_a_private_directory(tmp_path, monkeypatch):
    find_directory = compiled.cache_directory.__wrapped__
    monkeypatch.setenv("MTWF_CACHE_DIR", str(tmp_path / "baked"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    baked = find_directory()
    (baked / "solver").mkdir()
    (baked / "solver/kernel.nbc").write_text("code")
    monkeypatch.setattr(compiled, "_is_writable", lambda _: False)  # Modes would not stop root.

    copy = find_directory()

    assert copy == tmp_path / f"mtwf-kernels-{os.getuid()}" / baked.name
    assert (copy / "solver/kernel.nbc").read_text() == "code"
    assert copy.parent.stat().st_mode & 0o077 == 0


def test_the_fingerprint_covers_all_that_a_kernel_imports(tmp_path):
    root = tmp_path / "service"
    files = {
        "hot.py": "\nfrom service.shapes import Pair\nfrom service import tuning\n@kernel\n",
        "shapes.py": "\nfrom service.deep import (\n    Ints,\n)",
        "deep.py": "",
        "tuning.py": "",
        "unrelated.py": "\nfrom service.hot import f",
    }
    root.mkdir()
    for name, text in files.items():
        (root / name).write_text(text)

    covered = {name.removeprefix("service.") for name in compiled.kernel_sources(root)}

    assert covered == {"hot", "shapes", "deep", "tuning"}


def test_with_numba_disabled_the_kernels_run_as_python_and_no_cache_is_touched(tmp_path):
    (tmp_path / "request.json").write_bytes(orjson.dumps(ALLOCATE))
    printed = subprocess.check_output(
        [sys.executable, "-m", "mtwf", "allocate", tmp_path / "request.json", "--json"],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1", "MTWF_CACHE_DIR": str(tmp_path / "cache")},
        cwd=ROOT,
    )
    power_w = orjson.loads(printed)["total_power_w"]
    assert power_w == pytest.approx(allocate(ALLOCATE)["total_power_w"])
    assert not (tmp_path / "cache").exists()

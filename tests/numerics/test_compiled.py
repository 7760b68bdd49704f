import os
import subprocess
import sys

import orjson
import pytest

from schemas.examples import ALLOCATE
from service.numerics.fingerprints import with_imports
from tests.support import ROOT, allocate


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

    covered = {file.stem for file in with_imports([root / "hot.py"], root)}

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

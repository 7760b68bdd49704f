"""From an empty kernel cache, which is too slow for `make test`."""

import os
import subprocess
import sys

from tests.support import ROOT


def test_the_first_grants_compiles_no_other_route_and_the_second_nothing(tmp_path):
    def grants():
        command = [sys.executable, "-m", "mtwf", "grants", "examples/grants.json"]
        environment = os.environ | {"MTWF_CACHE_DIR": str(tmp_path)}
        done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, check=True)
        return done.stderr, {file: file.stat().st_mtime_ns for file in tmp_path.rglob("*code")}

    said, files = grants()

    assert b"Compiling" in said
    modules = " ".join(file.parent.name for file in files)
    assert "service.scheduling.standard" in modules
    assert "service.solver" not in modules
    assert "two_way" not in modules
    assert grants() == (b"", files)

"""Beside a project's own `service` and `schemas`. tests/delivery does the like from a wheel."""

import json
import sys

import numpy as np
import pytest
import scipy.io

from tests.projects import OWN_IMPORTS, make_project, run_in
from tests.support import ROOT

PYTHON = sys.executable
OUR_IMPORTS = "import schemas.requests, service.errors; print(service.__file__)"


@pytest.mark.parametrize("has_init", [False, True])
def test_a_project_keeps_its_modules_wherever_it_is_on_the_path(tmp_path, has_init):
    project = make_project(tmp_path / "project", has_init=has_init)
    code = f"import mtwf; mtwf.connect{OWN_IMPORTS}print('kept')"
    last = f"import sys; sys.path.append({str(project)!r}); {code}"
    assert run_in(project, PYTHON, "-c", code) == run_in(tmp_path, PYTHON, "-c", last) == "kept\n"


def test_a_project_that_is_installed_as_a_finder_keeps_its_modules(tmp_path):
    make_project(tmp_path / "project", has_init=True)
    code = """
import importlib.machinery, sys
class Finder:
    def find_spec(name, path, target=None):
        return importlib.machinery.PathFinder.find_spec(name, ["project"])
sys.meta_path.append(Finder)
"""
    assert run_in(tmp_path, PYTHON, "-c", f"{code}{OWN_IMPORTS}print('kept')") == "kept\n"


def test_a_folder_without_code_shadows_nothing(tmp_path):
    (tmp_path / "schemas").mkdir()
    (tmp_path / "schemas/order.json").write_text("{}")
    assert run_in(tmp_path, PYTHON, "-c", OUR_IMPORTS) == f"{ROOT / 'service/__init__.py'}\n"


def test_the_processes_that_commands_start_get_our_modules(tmp_path):
    project = make_project(tmp_path, has_init=True)
    scipy.io.savemat(project / "gains.mat", {"bs_relay": np.eye(2), "user_relay": np.eye(2)})

    def command(*arguments):
        return run_in(project, PYTHON, "-m", "mtwf", *arguments, python_path=".")

    files = "--bs-relay=gains.mat:bs_relay", "--user-relay=gains.mat:user_relay"
    flags = "--unit=linear", "--rows=relays", "--bandwidth-hz=1e6"
    request = json.loads(command("scenario", *files, *flags))
    command("study", "plc", "--quick", "--draws=2", "--output=study")
    assert np.shape(request["channels"]["bs_relay"]) == (2, 2)
    assert (project / "study/plc.csv").exists()

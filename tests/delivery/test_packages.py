"""The wheel and a git URL, installed outside the checkout and without any extra.

Both go to the same place and share one kernel cache, so the same code is compiled once.
"""

import json
import subprocess
import sys

import httpx
import pytest

from service.lab.own_service import own_service
from tests.projects import OWN_IMPORTS, make_project, run_in
from tests.support import ROOT, example

RELEASED_IMPORTS = """
import schemas.base, schemas.examples, schemas.requests, schemas.responses, schemas.scenario
import service.client, service.operations
from service.api.app import create_app
from service.solver.solve import solve
print(service.__file__)
"""


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("installed")
    subprocess.run([sys.executable, "-m", "venv", home / "venv"], check=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MTWF_CACHE_DIR", str(home / "cache"))
        patch.setenv("MTWF_WORKERS", "1")
        yield home


def as_wheel(home):
    subprocess.run([sys.executable, "-m", "build", "--outdir", home / "dist", ROOT], check=True)
    (wheel,) = (home / "dist").glob("*.whl")
    # The image's pins, which are for its version of Python.
    pins = ["--constraint", ROOT / "deploy/constraints.txt"] * (sys.version_info[:2] == (3, 11))
    return [wheel, *pins]


def as_git_url(_):
    return [f"git+{ROOT.as_uri()}"]


@pytest.fixture(scope="module", params=[as_wheel, as_git_url])
def installed(home, request):
    """The environment's `python` and `mtwf`."""
    pip = home / "venv/bin/pip"
    run_in(home, pip, "uninstall", "--yes", "mtwf")
    run_in(home, pip, "install", *request.param(home))
    return home / "venv/bin/python", home / "venv/bin/mtwf"


def test_the_released_modules_import_where_nothing_shadows_them(home, installed):
    python, _ = installed
    assert run_in(home, python, "-c", RELEASED_IMPORTS).startswith(str(home / "venv"))
    run_in(home, python, "-m", "service.workers.warm_up")
    assert len(list(home.glob("cache/*/*.seal"))) >= 3
    assert list(home.glob("venv/lib/*/site-packages/mtwf/py.typed"))


def test_a_command_that_needs_an_extra_says_so(home, installed):
    _, mtwf = installed
    for command in (["emulate"], ["study"], ["plot", ROOT / "examples/5g.json"]):
        done = subprocess.run([mtwf, *command], cwd=home, capture_output=True)
        (hint,) = done.stderr.splitlines()
        assert b"'.[lab]'" in hint


@pytest.mark.parametrize("python_path", ["", "."], ids=["plain", "PYTHONPATH"])
@pytest.mark.parametrize("has_init", [False, True], ids=["folder", "package"])
def test_all_works_in_a_project_with_modules_of_the_same_names(
    installed, tmp_path, monkeypatch, has_init, python_path
):
    (python, mtwf), project = installed, make_project(tmp_path, has_init=has_init)
    monkeypatch.chdir(project)

    def run(*command):
        return run_in(project, *command, python_path=python_path)

    with own_service({"PYTHONPATH": python_path}, command=[mtwf, "serve"]) as service:
        served = httpx.post(f"{service.url}/allocate", json=example("5g"), trust_env=False).json()
        arguments = "allocate", ROOT / "examples/5g.json", "--json"
        asked = json.loads(run(mtwf, *arguments, "--url", service.url))
    solved = json.loads(run(python, "-m", "mtwf", *arguments))
    assert served["feasible"]
    assert served["total_power_w"] == asked["total_power_w"] == solved["total_power_w"]

    controller = (ROOT / "examples/controller.py").read_text()  # It starts a private service.
    (project / "main.py").write_text(OWN_IMPORTS + controller + OWN_IMPORTS)
    assert " bits for " in run(python, "main.py")

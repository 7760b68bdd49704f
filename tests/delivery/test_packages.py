"""The wheel and a git URL, installed outside the checkout and without any extra."""

import subprocess
import sys

import httpx
import pytest

from service.lab.own_service import own_service
from tests.support import ROOT, example


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("installed")
    subprocess.run([sys.executable, "-m", "venv", home / "venv"], check=True)
    return home


def as_wheel(home):
    subprocess.run([sys.executable, "-m", "build", "--outdir", home / "dist", ROOT], check=True)
    (wheel,) = (home / "dist").glob("*.whl")
    # The image's pins, which are for its version of Python.
    pins = ["--constraint", ROOT / "deploy/constraints.txt"] * (sys.version_info[:2] == (3, 11))
    return [wheel, *pins]


def as_git_url(_):
    return [f"git+{ROOT.as_uri()}"]


@pytest.mark.parametrize("source", [as_wheel, as_git_url])
def test_an_installed_package_serves_an_allocation(home, source, monkeypatch):
    monkeypatch.chdir(home)
    monkeypatch.delenv("PYTHONPATH", raising=False)
    pip, mtwf = home / "venv/bin/pip", home / "venv/bin/mtwf"
    subprocess.run([pip, "uninstall", "--yes", "mtwf"], check=True)
    subprocess.run([pip, "install", *source(home)], check=True)

    with own_service({"MTWF_CACHE_DIR": str(home / "cache")}, command=[mtwf, "serve"]) as service:
        answer = httpx.post(f"{service.url}/allocate", json=example("5g"), trust_env=False).json()

    assert answer["feasible"]
    for command in (["emulate"], ["study"], ["plot", ROOT / "examples/5g.json"]):
        (hint,) = subprocess.run([mtwf, *command], capture_output=True).stderr.splitlines()
        assert b"'.[lab]'" in hint

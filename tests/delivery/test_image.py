"""The Dockerfile, built and run by buildah, which needs no container engine.

No image is pulled: a fresh Debian with its Python stands in for the base.
"""

import ast
import contextlib
import json
import os
import re
import shutil
import ssl
import subprocess
import sys
from pathlib import Path

import httpx
import psutil
import pytest

from benchmarks.workloads import Size, make_request
from service.lab.own_service import free_port
from tests.oracles.forward import assert_holds
from tests.servers import wait_until
from tests.support import ROOT

SUITE = "bookworm"
PIP_SETTINGS = "index-url", "extra-index-url", "trusted-host", "proxy", "timeout"


def output(*command):
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout[-3000:] + result.stderr[-3000:]
    return result.stdout.strip()


def debian_mirror():
    """The host's own, or the reason to skip."""
    for tool in ("buildah", "debootstrap", "apt-get", "unshare"):
        if not shutil.which(tool):
            pytest.skip(f"needs {tool}")
    if os.geteuid() != 0:
        pytest.skip("debootstrap needs root")
    if subprocess.run(["unshare", "--mount", "--uts", "true"]).returncode:
        pytest.skip("this host allows no mount namespace, which buildah needs")
    query = "apt-get", "indextargets", "--no-release-info", "--format=$(REPO_URI)"
    mirrors = output(*query, f"Release: {SUITE}", "Component: main").split()
    if not mirrors:
        pytest.skip(f"this host's apt has no source for Debian {SUITE}")
    return mirrors[0]


def lend_pip_settings(root):
    """Let the stand-in's pip reach the index as the host's does. The host's folders stay out."""
    listed = re.findall(
        r"^\S+\.([\w-]+)=(.*)$", output(sys.executable, "-m", "pip", "config", "list"), re.MULTILINE
    )
    listed.sort(key=lambda item: f"PIP_{item[0].upper().replace('-', '_')}" in os.environ)
    host = {name: ast.literal_eval(value) for name, value in listed}
    lines = ["[global]"]
    for name in PIP_SETTINGS:
        if values := [v for v in host.get(name, "").split() if not v.startswith(("file:", "/"))]:
            lines.append(f"{name} = {' '.join(values)}")
    if certificates := host.get("cert") or ssl.get_default_verify_paths().cafile:
        shutil.copyfile(certificates, root / "etc/host-certificates.pem")
        lines.append("cert = /etc/host-certificates.pem")
    (root / "etc/pip.conf").write_text("\n".join(lines))


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    """The command that runs another in a container of the image, and the image's settings."""
    mirror, folder = debian_mirror(), tmp_path_factory.mktemp("image")
    buildah = "buildah", "--storage-driver=vfs", f"--root={folder}/store", f"--runroot={folder}/run"
    root, packages = folder / "debian", "--include=python3,python3-venv,python-is-python3"
    try:
        output("debootstrap", "--variant=minbase", packages, SUITE, root, mirror)
        lend_pip_settings(root)
        base = output(*buildah, "from", "scratch")
        output(*buildah, "add", base, root, "/")
        output(*buildah, "config", "--env=PATH=/usr/local/bin:/usr/bin:/bin", base)
        output(*buildah, "commit", "--rm", "--format=docker", base, "localhost/stand-in")
        flags = "--isolation=chroot", "--pull-never", "--format=docker", "--from=localhost/stand-in"
        output(*buildah, "bud", *flags, "--tag=localhost/mtwf", ROOT)
        described = json.loads(output(*buildah, "inspect", "--type=image", "localhost/mtwf"))
        container = output(*buildah, "from", "--pull-never", "localhost/mtwf")
        run = *buildah, "run", "--isolation=chroot", container, "--"
        yield run, described["Docker"]["config"]
    finally:
        subprocess.run(["rm", "-rf", "--one-file-system", folder], check=False)


@contextlib.contextmanager
def started(command, log_file):
    with log_file.open("wb") as log:
        process = psutil.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
    try:
        yield process
    finally:
        for member in [*process.children(recursive=True), process]:
            with contextlib.suppress(psutil.NoSuchProcess):
                member.kill()
        process.wait()


@pytest.mark.parametrize("has_avx2", [True, False], ids=["x86-64-v3", "generic"])
def test_the_image_serves_without_compiling(image, tmp_path, has_avx2):
    if has_avx2 and " avx2 " not in Path("/proc/cpuinfo").read_text():
        pytest.skip("needs a CPU with AVX2")
    (run, config), port, log = image, free_port(), tmp_path / "log"
    inside = [*run, "env", "MTWF_HOST=127.0.0.1", f"MTWF_PORT={port}", "MTWF_WORKERS=1"]
    inside += ["PYTHONUNBUFFERED=1"]
    inside += [] if has_avx2 else ["NUMBA_ENABLE_AVX=0"]  # As Numba sees a host that lacks it.

    def is_healthy():
        check = [*inside, *config["Healthcheck"]["Test"][1:]]
        return subprocess.run(check, capture_output=True).returncode == 0

    assert not is_healthy()
    with started([*inside, *config["Cmd"]], log) as container:
        wait_until(lambda: container.poll() is not None or is_healthy())
        assert container.poll() is None, log.read_text()
        request = make_request(Size(273, 4, 8))
        response = httpx.post(
            f"http://127.0.0.1:{port}/allocate", json=request, trust_env=False, timeout=60
        )
        family = container.children(recursive=True)
        workers = [member for member in family if "service.workers.child" in member.cmdline()]
        assert {worker.uids().effective for worker in workers} == {10001}

    assert_holds(request, response.json())
    assert "worker ready" in log.read_text()
    assert "Compiling" not in log.read_text()
    code = (
        "from service.workers.warm_up import is_compiled;"
        "from service.numerics.cpu_target import current_target;"
        "from glob import glob; added = glob('/tmp/mtwf-kernels-10001/*/*/*code');"
        "print(is_compiled() and not added, current_target()[1])"
    )
    is_compiled, cpu = output(*inside, "python", "-c", code).split()
    assert is_compiled == "True"
    assert cpu == ("x86-64-v3" if has_avx2 else "generic")

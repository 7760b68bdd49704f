"""What can be checked of the compose file without a container engine."""

import shutil
import subprocess

import pytest
import yaml

from tests.support import ROOT


@pytest.mark.parametrize(
    ("profile", "added"),
    [
        (None, []),
        ("replicas", ["nginx", "replica-1", "replica-2"]),
        ("cluster", ["dask-scheduler", "dask-worker", "mtwf-on-dask"]),
        ("emulator", ["emulator"]),
    ],
)
def test_compose_accepts_each_profile_and_publishes_only_on_loopback(profile, added):
    compose = ["docker-compose"] if shutil.which("docker-compose") else ["docker", "compose"]
    flags = ["--profile", profile] if profile else []
    resolved = subprocess.check_output([*compose, *flags, "config"], cwd=ROOT)
    services = {
        name: service
        for name, service in yaml.safe_load(resolved)["services"].items()
        if profile in service.get("profiles", [profile])
    }
    assert sorted(services) == sorted(["mtwf", *added])
    for service in services.values():
        assert all("127.0.0.1" in str(port) for port in service.get("ports", []))

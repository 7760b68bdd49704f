import os

import httpx
import pytest
from hypothesis import HealthCheck, settings

from service.lab.own_service import free_port, own_service
from service.workers.warm_up import warm_up_aloud
from tests.servers import serving

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _default_settings():
    with pytest.MonkeyPatch.context() as patch:
        for name in os.environ.keys() - {"MTWF_CACHE_DIR"}:
            if name.startswith("MTWF_"):
                patch.delenv(name)
        yield


@pytest.fixture(scope="session")
def server():
    """A real server with default settings, for the tests that do it no harm."""
    warm_up_aloud()
    with own_service({"MTWF_WORKERS": "2"}) as service:
        yield service


@pytest.fixture
def http(server):
    with httpx.Client(base_url=server.url, trust_env=False, timeout=60) as client:
        yield client


@pytest.fixture
def awaiting_cluster():
    """A port for a Dask scheduler, and a client of a server that looks for one there."""
    port = free_port()
    settings = {"dask_scheduler": f"tcp://127.0.0.1:{port}", "time_limit_s": 60}
    with serving(wait_for="/healthz", **settings) as (_, http):
        yield port, http

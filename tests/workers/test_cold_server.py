"""Servers whose cache lacks some seals. They go through all of a cold start but the long wait."""

import asyncio
import shutil
import sys

import pydantic
import pytest

import mtwf
from schemas.examples import ALLOCATE, GRANTS, SCHEDULE
from service.numerics.kernel_cache import cache_directory
from service.settings import Settings
from service.workers import compile_queue, seals
from service.workers.warm_up import warm_up_aloud
from tests.servers import metric, serving, wait_until


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """Only /schedule is sealed in it."""
    warm_up_aloud()
    copy = tmp_path / cache_directory().name
    copy.mkdir()
    for folder in filter(lambda path: path.is_dir(), cache_directory().iterdir()):
        (copy / folder.name).symlink_to(folder)
    shutil.copy(cache_directory() / seals.seal_name("schedule"), copy)
    monkeypatch.setenv("MTWF_CACHE_DIR", str(tmp_path))
    return copy


def test_each_route_answers_once_it_is_compiled_and_readiness_waits_for_all(cache):
    fcntl = pytest.importorskip("fcntl")
    with (cache / f"{seals.seal_name('allocate')}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # As another process would that compiles /allocate.
        with serving(wait_for="/healthz", frame_workers=1) as (service, http):
            wait_until(lambda: http.post("/schedule", json=SCHEDULE).status_code == 200)
            wait_until(lambda: http.post("/grants", json=GRANTS).status_code == 200)
            wait_until(lambda: "/allocate is being compiled" in http.post("/evaluate").text)
            refused = http.post("/allocate", json=ALLOCATE)
            assert (refused.json()["code"], refused.headers["retry-after"]) == ("not_ready", "1")
            assert http.get("/readyz").status_code == 503

            lock.close()
            service.wait_for("/readyz")
            assert http.post("/allocate", json=ALLOCATE).status_code == 200
            assert metric(http, "mtwf_worker_restarts_total") == 0


def test_a_private_service_compiles_only_what_is_called_and_says_so(cache, caplog):
    with mtwf.connect(retry_for_s=0) as client:
        assert client.grants(**GRANTS).grants
    assert "/grants is being compiled" in caplog.text
    assert {seal.name.split("-")[0] for seal in cache.glob("*.seal")} == {"grants", "schedule"}


def test_the_route_that_is_asked_for_overtakes_the_others(monkeypatch):
    def command(route):
        started.append(route)
        return [sys.executable, "-c", "input()" if len(started) == 1 else ""]

    async def until(condition):
        async with asyncio.timeout(60):
            while not condition():
                await asyncio.sleep(0.01)

    async def run():
        queue = compile_queue.CompileQueue(["grants", "schedule", "allocate"], lambda: None)
        queue.note_cached(["schedule"])
        await until(lambda: started)
        queue.ask_for("allocate")
        await until(lambda: len(queue.compiled) == 3)
        await queue.stop()

    started = []
    monkeypatch.setattr(compile_queue, "usable_cores", lambda: 1)
    monkeypatch.setattr(compile_queue.compiler, "command", command)
    asyncio.run(run())
    assert started == ["grants", "allocate", "grants"]


@pytest.mark.parametrize(
    ("text", "routes"), [("/Grants, schedule", ("grants", "schedule")), ("none", ())]
)
def test_the_warm_routes_are_a_list_of_names(monkeypatch, text, routes):
    monkeypatch.setenv("MTWF_WARM_ROUTES", text)
    assert Settings().warm_routes == routes
    monkeypatch.setenv("MTWF_WARM_ROUTES", f"{text} grant")
    with pytest.raises(pydantic.ValidationError, match="some of grants, schedule, allocate"):
        Settings()

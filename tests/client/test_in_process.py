import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

import mtwf
from schemas.examples import ALLOCATE, EVALUATE, GRANTS, SCHEDULE
from tests.projects import make_project, run_in
from tests.support import timeless

REQUESTS = {"allocate": ALLOCATE, "evaluate": EVALUATE, "schedule": SCHEDULE, "grants": GRANTS}


@pytest.fixture
def local():
    with mtwf.connect(in_process=True) as client:
        yield client


def answer(client, route, **fields):
    return timeless(getattr(client, route)(**REQUESTS[route] | fields).model_dump())


@pytest.mark.parametrize("route", REQUESTS)
def test_the_answers_are_those_of_a_server(local, client, route):
    for _ in range(2):  # The second has a state.
        assert answer(local, route) == answer(client, route)


@pytest.mark.parametrize(
    ("route", "fields", "code"),
    [
        ("grants", {"relays": -1, "user": []}, "invalid_request"),
        ("grants", {"options": {"time_limit_s": 1e-9, "drop_if_late": True}}, "too_late"),
        ("schedule", {"frame_s": float("nan")}, "invalid_request"),
        ("allocate", {"radio": {"bs_max_power_w": 1e-15}}, "infeasible"),
        ("allocate", {"options": {"population": 1001}}, "too_large"),
    ],
)
def test_the_errors_are_those_of_a_server(local, client, route, fields, code):
    def problem(caller):
        with pytest.raises(mtwf.RefusalError) as caught:
            answer(caller, route, **fields)
        return caught.value.problem | ({"detail": "holds a time"} if code == "too_late" else {})

    assert problem(local) == problem(client)
    assert problem(local)["code"] == code


def test_threads_share_it_and_no_process_is_started(local):
    expected, before = answer(local, "allocate"), psutil.Process().children()
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(answer, [local] * 8, ["allocate"] * 8)) == [expected] * 8
    assert set(psutil.Process().children()) <= set(before)
    local.close()
    with pytest.raises(mtwf.UnreachableError, match="closed"):
        answer(local, "allocate")


def test_the_limits_are_those_of_the_environment(monkeypatch):
    monkeypatch.setenv("MTWF_MAX_BODY_BYTES", "100")
    with pytest.raises(mtwf.RefusalError, match="MTWF_MAX_BODY_BYTES"):
        answer(mtwf.connect(in_process=True), "grants")
    monkeypatch.setenv("MTWF_MAX_USERS", "none")
    with pytest.raises(mtwf.ArgumentError, match=r"^MTWF_MAX_USERS"):
        mtwf.connect(in_process=True)


def test_it_takes_no_url():
    with pytest.raises(mtwf.ArgumentError, match=r"^in_process"):
        mtwf.connect("127.0.0.1:1", in_process=True)


def test_a_project_that_hides_the_service_is_told_so(tmp_path):
    code = "import mtwf\ntry: mtwf.connect(in_process=True)\nexcept mtwf.Error as e: print(e)"
    said = run_in(make_project(tmp_path, has_init=True), sys.executable, "-c", code)
    assert "your project has a module by one of these names" in said

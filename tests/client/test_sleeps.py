"""The client carries `state` and `asleep` from frame to frame, on both routes."""

import numpy as np
import pytest

import mtwf
from mtwf import _requests, answers
from schemas.examples import GRANTS, SCHEDULE
from schemas.grants import GrantsRequest, GrantsResponse
from tests.standard.cells import LONG_SLEEPS, cell, grants
from tests.support import timeless

IDLE = [{"id": "s", "user": "u0", "max_delay_s": 0.3}]
FRAMES = {
    "grants": cell([10, 10], IDLE, supply=LONG_SLEEPS),
    "schedule": SCHEDULE | {"services": [{"id": "s", "max_delay_s": 0.3}], "supply": LONG_SLEEPS},
}


def test_the_answer_is_the_wires(client):
    reports = {"downlink_cqi": np.array([12]), "uplink_sinr_db": np.float64(9)}
    users = [GRANTS["users"][0] | {"paths": [reports]}, GRANTS["users"][1]]
    answer = client.grants(**GRANTS | {"users": users})
    assert timeless(answer.model_dump(exclude_none=True)) == timeless(grants(GRANTS))
    assert isinstance(answer, mtwf.Grants)
    assert _requests.GrantsKeywords.__annotations__.keys() == GrantsRequest.model_fields.keys()
    ours, wires = (m.model_json_schema()["$defs"] for m in (answers.Grants, GrantsResponse))
    assert {n: set(d["properties"]) for n, d in ours.items()} == {
        n: set(d["properties"]) for n, d in wires.items()
    }


@pytest.mark.parametrize("route", FRAMES)
def test_a_sleep_is_carried_until_it_ends(client, route):
    call = getattr(client, route)
    (sleep,) = (s for s in call(**FRAMES[route]).sleep if s.node == "bs")
    frames = round(sleep.duration_s / 0.01)
    assert frames > 3
    for _ in range(frames - 1):
        answer = call(**FRAMES[route])
        assert answer.supply_j.bs == pytest.approx(0.8 * 0.01, rel=1e-3)
    assert "bs" in {sleep.node for sleep in call(**FRAMES[route]).sleep}


def test_a_user_that_has_left_is_not_carried(client):
    request = FRAMES["grants"]
    client.grants(**request)
    fewer = client.grants(**request | {"users": request["users"][:1]})
    assert (fewer.sleep, len(fewer.supply_j.users)) == ([], 1)
    assert client.grants(**request).sleep == []
    assert client.grants(**request | {"supply": None}).sleep is None


def test_the_callers_own_list_replaces_the_clients(client):
    client.grants(**FRAMES["grants"])
    own = {"node": "BS", "level": 0, "for_s": np.float32(0.5)}
    assert {s.node for s in client.grants(**FRAMES["grants"], asleep=[own]).sleep} == {"user"}
    assert client.asleep[0] == {"node": "bs", "level": 0, "for_s": pytest.approx(0.49)}

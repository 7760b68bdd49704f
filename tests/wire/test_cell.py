"""Reserved subcarriers, wideband reports and an idle cell."""

import pytest

from schemas.examples import ALLOCATE, EVALUATE, SCHEDULE
from tests.support import (
    ALGORITHMS,
    BRIEF,
    allocate,
    changed,
    codes,
    evaluate,
    refusal,
    schedule,
    timeless,
)

IDLE = changed("channels", {"bs_relay": [[1e-11] * 3] * 2, "users": []}) | {"services": []}


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_the_best_subcarrier_stays_unused_once_reserved(algorithm):
    request = changed("channels.bs_relay.0.2", -80)
    for reserved, used in [([], {0, 1, 2}), ([2, 2], {0, 1})]:
        answer = allocate(
            request | {"reserved_subcarriers": reserved}, algorithm=algorithm, **BRIEF
        )
        indices = {row["index"] for row in answer["subcarriers"]}
        assert answer["feasible"]
        assert max(used) in indices <= used


def test_a_row_on_a_reserved_subcarrier_is_a_violation_and_carries_nothing():
    answer = evaluate(ALLOCATE | {"reserved_subcarriers": 2}, EVALUATE["subcarriers"])
    assert codes(answer["violations"]) == ["rate_not_met", "reserved_subcarrier_used"]
    assert answer["violations"][1]["subcarrier"] == 2
    assert answer["total_power_w"] == pytest.approx(11e-4)


def test_losses_are_noticed_beside_a_reserved_subcarrier():
    request = changed("channels.bs_relay", [[100] * 3] * 2) | {"reserved_subcarriers": [0]}
    assert "implausible_gain" in codes(allocate(request)["warnings"])


@pytest.mark.parametrize("matrix", ["channels.bs_relay", "channels.user_relay"])
def test_one_column_holds_across_the_band(matrix):
    wideband, flat = changed(matrix, [[-105], [-107]]), changed(matrix, [[-105] * 3, [-107] * 3])
    assert timeless(allocate(wideband)) == timeless(allocate(flat))


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_an_idle_cell_sends_nothing(algorithm):
    for answer in allocate(IDLE, algorithm=algorithm), evaluate(IDLE, []):
        assert (answer["feasible"], answer["total_power_w"]) == (True, 0)
        assert answer["node_power"] == {"bs_w": 0, "users_w": [], "relays_w": [0, 0]}


def test_no_users_beside_user_relay_is_still_matlabs_blank():
    assert timeless(allocate(changed("channels.users", []))) == timeless(allocate(ALLOCATE))


@pytest.mark.parametrize("users", [{"users": None}, {"users": []}, {}], ids=str)
@pytest.mark.parametrize("services", [None, []], ids=str)
def test_every_spelling_of_an_idle_cell_on_every_route(http, users, services):
    idle = IDLE | {"channels": {"bs_relay": [[1e-11] * 3] * 2} | users, "services": services}
    del idle["options"]
    for path, own in [
        ("/allocate", {}),
        ("/evaluate", {"subcarriers": None}),
        ("/schedule", {"frame_s": 0.01}),
    ]:
        answer = http.post(path, json=idle | own).json()
        assert answer["node_power"] == {"bs_w": 0, "users_w": [], "relays_w": [0, 0]}


def test_null_is_an_empty_list_but_no_other_required_value(http):
    assert http.post("/allocate/batch", json={"requests": None}).json() == {"results": []}
    assert schedule(SCHEDULE | {"services": []})["services"] == []
    assert http.post("/schedule", json=SCHEDULE | {"services": None}).json()["services"] == []
    for field in ("noise", "bandwidth_hz"):
        assert "not null" in refusal(ALLOCATE | {field: None})["detail"]
    without_services = {name: value for name, value in ALLOCATE.items() if name != "services"}
    assert refusal(without_services)["detail"] == "services: is required"

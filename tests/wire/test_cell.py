"""Reserved subcarriers, wideband reports and an idle cell."""

import pytest

from schemas.examples import ALLOCATE, EVALUATE
from tests.support import ALGORITHMS, BRIEF, allocate, changed, codes, evaluate, timeless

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

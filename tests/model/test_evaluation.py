import numpy as np
import pytest

from benchmarks.workloads import Size, make_request
from schemas.examples import ALLOCATE, EVALUATE
from tests.oracles.forward import forward
from tests.support import allocate, changed, codes, evaluate

ROWS = EVALUATE["subcarriers"]


def test_anyones_powers_are_scored_by_the_forward_equations():
    request = make_request(Size(12, 3, 4, 2)) | {"radio": {"snr_gap_db": 4}}
    rng = np.random.default_rng(0)
    rows = [
        {"index": n, "service": f"s{n % 4}", "relay": n % 3}
        | {f"{node}_power_w": rng.uniform(0, 0.01) for node in ("bs", "user", "relay")}
        for n in range(12)
    ]

    answer, (rate_bps, node_w, _) = evaluate(request, rows), forward(request, rows)

    for service in answer["services"]:
        for direction in ("downlink", "uplink"):
            assert service[direction]["rate_bps"] == pytest.approx(
                rate_bps[service["id"], direction]
            )
    assert answer["node_power"] == {
        "bs_w": pytest.approx(node_w["bs", None]),
        "users_w": pytest.approx([node_w["user", "u0"], node_w["user", "u1"]]),
        "relays_w": pytest.approx([node_w["relay", relay] for relay in range(3)]),
    }


def test_an_answer_scores_as_it_says():
    answer = allocate(ALLOCATE)
    assert evaluate(ALLOCATE, answer["subcarriers"]).items() <= answer.items()


def test_nothing_sent_leaves_queues_unstable_and_rates_unmet():
    answer = evaluate(ALLOCATE, [])
    assert codes(answer["violations"]) == ["unstable_queue", "unstable_queue", "rate_not_met"]
    assert "mean_delay_s" not in answer["services"][0]["downlink"]


@pytest.mark.parametrize("node", ["bs", "user", "relay"])
def test_each_cap_is_checked(node):
    sent_w = sum(row[f"{node}_power_w"] for row in ROWS)
    kept = evaluate(changed(f"radio.{node}_max_power_w", sent_w), ROWS)
    broken = evaluate(changed(f"radio.{node}_max_power_w", 0.999 * sent_w), ROWS)

    assert kept["feasible"]
    assert codes(broken["violations"]) == ["power_cap_exceeded"]
    assert f"radio.{node}_max_power_w" in broken["violations"][0]["message"]


def test_rates_stop_at_the_modulation_cap():
    answer = evaluate(changed("radio.max_bits_per_symbol", 1), ROWS)
    assert answer["subcarriers"][0]["downlink_rate_bps"] == pytest.approx(45000 / 3 / 2)
    assert "modulation_cap_exceeded" in codes(answer["violations"])


def test_losses_sent_as_gains_get_a_warning():
    request = changed("channels.bs_relay", [[107, 103, 110], [104, 109, 105]])
    assert codes(allocate(request)["warnings"]) == ["implausible_gain"]

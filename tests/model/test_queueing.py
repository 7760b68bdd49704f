import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from service.lab.presets import TRAFFIC
from service.model.queueing import Traffic
from tests.oracles.packet_queue import simulate_delays_s
from tests.support import allocate, changed, codes, evaluate

VOICE, VIDEO = TRAFFIC["voice"].downlink, TRAFFIC["video"].uplink | {"mean_packet_bits": 100}


def one_flow(flow, queue_model, **target):
    request = changed("services", [{"id": "flow", "downlink": flow, **target}])
    request["queue_model"] = queue_model
    answer = allocate(request)
    return request, answer, answer["services"][0]["downlink"]


# Each mean was found by two methods of its own: the GI/M/1 root and a PH/PH/1 solver.
@pytest.mark.parametrize(
    ("burst_hz", "ending_hz", "starting_hz", "service_hz", "mean_s"),
    [
        (2, 1, 1, 2, 1.3660254037844388),
        (2, 1, 1, 1.25, 5.8423292192132354),
        (50, 0.5, 0.5, 40, 0.8151208015691215),
        (50, 0.5, 0.5, 100, 0.019807638938300884),
        (100, 9, 1, 20, 0.9109772228646453),
    ],
)
def test_known_delays(burst_hz, ending_hz, starting_hz, service_hz, mean_s):
    traffic = Traffic(burst_hz, 1, ending_hz, starting_hz)
    assert 1 / traffic.decay_hz(service_hz) == pytest.approx(mean_s, rel=1e-9)


@given(st.lists(st.floats(-2, 4).map(lambda exponent: 10**exponent), min_size=5, max_size=5))
def test_the_delay_at_the_required_rate_is_the_target(values):
    traffic, decay_hz = Traffic(*values[:4]), values[4]
    assert traffic.decay_hz(traffic.ipp_rate_bps(decay_hz)) == pytest.approx(decay_hz, rel=1e-7)


def test_both_models_agree_on_poisson_arrivals():
    traffic = Traffic(packet_rate_hz=30, mean_packet_bits=100)
    assert traffic.ipp_rate_bps(10) == traffic.mm1_rate_bps(10) == 4000


@pytest.mark.parametrize("flow", [VOICE, VIDEO], ids=["voice", "video"])
def test_simulated_packets_have_the_promised_mean_and_percentile(flow):
    _, _, sized = one_flow(flow, "ipp", max_delay_s=0.1, delay_percentile=98)

    delays_s = simulate_delays_s(flow, sized["rate_bps"], 1_500_000)

    assert delays_s.mean() == pytest.approx(sized["mean_delay_s"], rel=0.03)
    assert np.percentile(delays_s, 98) == pytest.approx(0.1, rel=0.04)
    assert sized["percentile_delay_s"] == pytest.approx(0.1)


def test_mm1_misses_the_target_and_evaluate_reports_by_how_much():
    request, answer, sized = one_flow(VOICE, "mm1", max_delay_s=0.1)

    simulated_s = simulate_delays_s(VOICE, sized["rate_bps"], 1_500_000).mean()
    score = evaluate(request, answer["subcarriers"])

    assert simulated_s > 5 * 0.1
    assert score["services"][0]["downlink"]["mean_delay_s"] == pytest.approx(simulated_s, rel=0.05)
    assert codes(score["violations"]) == codes(answer["violations"]) == ["delay_not_met"]
    assert not score["feasible"]

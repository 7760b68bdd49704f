import numpy as np
import pytest

from service.lab.emulator.delay_estimates import estimate_delay
from service.lab.emulator.packets import serve_packets
from service.model.queueing import Traffic


def test_a_packet_waits_out_the_frames_without_rate():
    """Sparse packets, one second off and one on: half of them wait half a second on average."""
    rng = np.random.default_rng(0)
    packets = serve_packets(Traffic(1, 1), np.array([0, 1e6]), 1.0, 50_000, rng)
    assert packets.delay_s.mean() == pytest.approx(0.25, rel=0.02)


@pytest.mark.parametrize(("percentile", "true_s"), [(None, 1.366), (98, 1.366 * np.log(50))])
def test_the_intervals_cover_the_true_delay_and_little_more(percentile, true_s):
    estimates = []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        packets = serve_packets(Traffic(2, 1, 1, 1), np.array([2.0]), 0.01, 30_000, rng)
        estimates.append(estimate_delay(packets, percentile, rng))

    assert sum(e.low_s < true_s < e.high_s for e in estimates) >= 95
    half_width_s = np.mean([e.high_s - e.low_s for e in estimates]) / 2
    assert half_width_s == pytest.approx(2.6 * np.std([e.value_s for e in estimates]), rel=0.25)

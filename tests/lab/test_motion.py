"""Only the users move, each at its own speed, and within a frame too."""

import numpy as np
import pytest
from scipy.special import j0

from benchmarks.cells import preset_experiment
from service.lab.emulator.comparison import run_function
from service.model.modem import grant_formats


def test_each_user_fades_at_its_own_speed_and_the_relays_stand_still():
    channel = preset_experiment("5g", 60, 0, frames=1, doppler_hz=[0, 10, 30]).channel
    before, after = (channel.gains_at(time_s) / channel.gains for time_s in (0, 0.01))
    assert (before[0] == after[0]).all()
    for place, doppler_hz in enumerate([0, 10, 30], 1):
        correlation = np.corrcoef(before[place::3].ravel(), after[place::3].ravel())[0, 1]
        assert correlation == pytest.approx(j0(2 * np.pi * doppler_hz * 0.01) ** 2, abs=0.05)


def test_a_fresh_report_goes_stale_within_the_frame():
    def error_rate(start_s):
        experiment = preset_experiment(
            "5g", 1, 0, frames=100, doppler_hz=40, modem=True, outer_loop_step_db=0
        )
        formats = grant_formats(experiment.modem, 273)

        def with_3_db_to_spare(request):
            gains = request["user_relay"][0]
            n, noise_w = int(gains.argmax()), experiment.problem.noise_w[0]
            power_w = float(2 * formats.snr[4, 1] * noise_w / gains[n])
            row = {"index": n, "relay": 0, "bs_power_w": 20, "user_power_w": 0}
            size = {"mcs": 4, "block_bits": formats.block_bits[4, 1], "bits": 1, "bler": 0.25}
            return {
                "subcarriers": [row | {"relay_power_w": power_w}],
                "grants": [size | {"direction": "downlink", "subcarriers": [n]}],
                "start_s": start_s,
                "active_s": 0.001,
            }

        outcome = run_function(experiment, "mine", with_3_db_to_spare)
        assert (outcome.violations, outcome.stated_error_rate) == ({}, 0.25)
        return outcome.block_error_rate

    assert error_rate(0) < 0.05
    assert error_rate(0.009) > 0.4


def test_reports_can_be_wideband_and_the_speed_misstated():
    requests, flaws = [], {"wideband_reports": True, "stated_doppler_factor": 2}
    experiment = preset_experiment("lte", 2, 0, frames=1, doppler_hz=[5, 30], **flaws)
    run_function(experiment, "mine", requests.append)
    means = experiment.gains_at(0)[1:].mean(axis=2, keepdims=True)
    assert (requests[0]["user_relay"] == means).all()
    assert (requests[0]["bs_relay"] == experiment.gains_at(0)[0]).all()
    assert [user["doppler_hz"] for user in requests[0]["motion"]] == [10, 60]

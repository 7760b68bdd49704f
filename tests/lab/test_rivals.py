import numpy as np
import pytest

from mtwf import lab

CELL = {
    "preset": "5g",
    "users": 3,
    "subcarriers": 48,
    "relays": 2,
    "traffic": ["voice", "gaming", "video"],
}


@pytest.mark.parametrize("modem", [False, True])
def test_power_control_beats_one_density_and_meets_its_error_rate(modem):
    flags = CELL | {"frames": 80, "doppler_hz": 0, "modem": modem}
    fixed, edf = lab.emulate(**flags, schedulers=["m-lwdf", "edf"]).rows()
    assert (edf["satisfied_users"], edf["violation_frames"]) == (3, 0)
    assert edf["limit_w"] < edf["mean_power_w"] < fixed["mean_power_w"]
    assert not modem or 0 < edf["block_error_rate"] < 0.03


def test_edf_keeps_the_caps_and_the_rules_of_sleep_in_overload():
    flags = CELL | {
        "frames": 12,
        "load_scale": 100,
        "supply": "3gpp",
        "modem": True,
        "reserve": "0-9",
    }
    (edf,) = lab.emulate(**flags, schedulers=["edf"]).rows()
    assert edf["violation_frames"] == 0
    assert 0.7 < edf["greatest_cap_use"] <= 1


@pytest.mark.parametrize("rival", ["m-lwdf", "edf"])
def test_a_user_out_of_reach_does_not_spoil_the_tuning(rival):
    request = lab.scenario(**CELL)
    far = request["channels"]["users"][2]
    far["user_relay"] = 1e-7 * np.array(far["user_relay"])
    flags = {"keep_gains": True, "modem": True, "frames": 60, "schedulers": [rival]}
    (beside,), (without,) = (
        lab.emulate(request, only_users=u, **flags).rows() for u in (None, "0-1")
    )
    assert beside["satisfied_users"] == without["satisfied_users"] == 2
    assert beside["amplifier_w"] == pytest.approx(without["amplifier_w"], rel=0.1)

import numpy as np
import pytest
from scipy.special import j0

from service.lab.channels.fading import CHANNEL_MODELS, ModelledFading
from service.lab.channels.profiles import PROFILES


def fading(model, **settings):
    return ModelledFading(model, 4000, 8, np.random.default_rng(0), bandwidth_hz=2e7, **settings)


@pytest.mark.parametrize("model", CHANNEL_MODELS)
def test_the_mean_power_is_one(model):
    assert fading(model, doppler_hz=10).gains(0.3).mean() == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("lag_s", [0.01, 0.02, 0.04])
def test_gains_decorrelate_in_time_as_jakes_model_says(lag_s):
    channel = fading("rayleigh", doppler_hz=10)
    correlation = np.corrcoef(channel.gains(0).ravel(), channel.gains(lag_s).ravel())[0, 1]
    assert correlation == pytest.approx(j0(2 * np.pi * 10 * lag_s) ** 2, abs=0.05)


@pytest.mark.parametrize(
    ("name", "spread"),
    [*((f"tdl-{letter}", 1) for letter in "abcde"), ("epa", 43), ("eva", 357), ("etu", 991)],
)
def test_each_profile_has_its_standard_delay_spread(name, spread):
    profile = PROFILES[name]
    mean = profile.powers @ profile.delays
    assert np.sqrt(profile.powers @ (profile.delays - mean) ** 2) == pytest.approx(spread, rel=0.01)

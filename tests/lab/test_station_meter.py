"""The meter of the examples for other stacks, against sums worked out here."""

import runpy

import pytest

from tests.support import ROOT

example = runpy.run_path(str(ROOT / "examples/station_meter.py"))
Meter, Sleep = example["Meter"], example["Sleep"]

SSB = {"direction": "downlink", "slot": 0, "period_slots": 20, "blocks": 10, "symbols": 7}
CARRIER = {"resource_blocks": 100, "subcarrier_spacing_hz": 15_000, "signals": [SSB]}
LEVEL = {"power_w": 4, "transition_s": 0.006, "transition_j": 0.01}
STATION = {"send_w": 38, "receive_w": 20, "idle_w": 10, "efficiency": 0.5, "sleep": [LEVEL]}


def used_meter():
    meter = Meter(CARRIER, 50, slots=20)
    meter.send_data(1, 0.25)
    meter.send_control(2)
    meter.listen(5)
    meter.listen(25)
    return meter


# In mJ over 20 ms: idling, the SSB for half a slot, data, one symbol of control, and listening.
AWAKE_MJ = 200 + (28 + 10) / 2 + (28 + 25) + 28 / 14 + 10


@pytest.mark.parametrize(
    ("sleeps", "saved_mj"),
    [
        ([], 0),
        (None, 14 * 6 - 10),
        ([Sleep(0.006, 0.01, 0)], 10 * 6 - 10),
        ([Sleep(0.01, 0.05, 0)], 10 * 6 - 10),
        ([Sleep(0.003, 0.017, 0)], 0),
    ],
    ids=["awake", "ideal sleep", "ordered", "past the end", "broken by a used slot"],
)
def test_each_slot_and_sleep_counts(sleeps, saved_mj):
    assert used_meter().mean_w(STATION, sleeps) == pytest.approx((AWAKE_MJ - saved_mj) / 20)


def test_the_amplifier_sees_the_power_of_the_symbols_that_it_sends():
    more_mj = 100 * (0.1**0.5 - 0.1) / 2 + 100 * (0.25**0.5 - 0.25)
    found_w = used_meter().mean_w(STATION | {"amplifier_exponent": 0.5}, [])
    assert found_w == pytest.approx((AWAKE_MJ + more_mj) / 20)


@pytest.mark.parametrize(("name", "full_w"), [("3gpp", 1120), ("4t4r", 798)])
def test_a_profile_draws_its_published_watts_at_any_cap(name, full_w):
    station = example["profile"](name, 20)
    assert station["send_w"] + 20 / station["efficiency"] == pytest.approx(full_w)

"""The fields that /schedule shares with /grants: it heeds each one, or refuses it by name."""

import pytest

from tests.scheduling.frames import SUPPLY, frame, queued, rayleigh
from tests.support import changed, refusal, schedule, timeless

SERVICES = [queued("down", 0, 4000), queued("up", 1, 3000, direction="uplink")]
REQUEST = frame(rayleigh(2, 8), SERVICES, supply=SUPPLY)


@pytest.mark.parametrize(
    ("path", "value", "default"),
    [
        ("supply.bs.antennas", [{"share": 0.5, "send_w": 3, "receive_w": 3}], []),
        ("supply.bs.antenna_hold_slots", 4, 1),
        ("supply.relay.amplifier_exponent", 0.5, 1),
        ("supply.user.amplifier_exponent", 0.5, 1),
        ("supply.max_throughput_loss", 0, None),
        ("supply.max_added_delay_s", 0.02, None),
        ("services.1.uplink.max_rate_bps", 1e6, None),
    ],
)
def test_a_field_for_grants_is_refused_unless_it_has_its_default(path, value, default):
    problem = refusal(changed(path, value, REQUEST), "schedule")
    assert problem["status"] == 422
    assert [error["path"] for error in problem["errors"]] == [path.replace(".1", "[1]")]
    assert timeless(schedule(changed(path, default, REQUEST))) == timeless(schedule(REQUEST))


@pytest.mark.parametrize("radio", [{}, {"radio": {"bs_efficiency": 0.9, "user_efficiency": 0.5}}])
@pytest.mark.parametrize("kind", SUPPLY)
def test_an_efficiency_in_the_supply_takes_the_place_of_the_radios(kind, radio):
    in_supply = schedule(changed(f"supply.{kind}.efficiency", 0.2, REQUEST | radio))
    in_radio = schedule(changed(f"radio.{kind}_efficiency", 0.2, REQUEST | radio))
    assert timeless(in_supply) == timeless(in_radio)
    assert in_supply["total_power_w"] != schedule(REQUEST | radio)["total_power_w"]

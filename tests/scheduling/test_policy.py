"""Which bits go in this frame, above all when not all can."""

import numpy as np
import pytest

from tests.scheduling.frames import MODEM, NOISE_W, causes, frame, queued, rayleigh, taken
from tests.support import allocate, codes, schedule

CAPS = {"bs_max_power_w": 0.5, "user_max_power_w": 0.05, "relay_max_power_w": 0.2}
WITH_AND_WITHOUT_MODEM = pytest.mark.parametrize("modem", [{}, {"modem": MODEM}])


def test_an_idle_cell_costs_nothing():
    for request in (frame(rayleigh(0, 4), []), frame(rayleigh(1, 4), [{"id": "s", "user": "u0"}])):
        answer = schedule(request)
        assert (answer["total_power_w"], answer["grants"], answer["unserved"]) == (0, [], [])


def test_bits_are_spread_over_the_frames_that_they_have_left():
    answer = schedule(frame(rayleigh(1, 16), [queued("s", 0, 400_000, frames_left=10)]))
    assert 30_000 <= taken(answer)["s"] < 60_000


def test_a_burst_that_is_still_arriving_is_sent_faster_than_one_that_has_ended():
    def sent_bits(newest_age_s):
        queue = {"bits": [200_000, 200_000], "age_s": [0.04, newest_age_s]}
        service = {"id": "s", "user": "u0", "max_delay_s": 0.2, "downlink": queue}
        return taken(schedule(frame(rayleigh(1, 64), [service])))["s"]

    assert sent_bits(0.001) > 1.5 * sent_bits(0.03)


def test_bits_that_go_early_are_those_with_the_nearest_deadline():
    services = [
        queued("later", 0, 300_000, frames_left=25, priority=1),
        queued("sooner", 0, 30_000, frames_left=5, priority=2),
    ]
    sent = taken(schedule(frame(rayleigh(1, 64), services)))
    assert sent["later"] == 12_000  # Its steady rate.
    assert sent["sooner"] > 6000


def test_a_modem_keeps_a_frame_for_a_second_try():
    answer = schedule(frame(rayleigh(1, 16), [queued("s", 0, 50_000, frames_left=2)], modem=MODEM))
    assert taken(answer) == {"s": 50_000}


def test_a_few_bits_wait_while_they_can_unless_they_can_ride_along():
    voice = queued("voice", 0, 320, frames_left=6)
    flat = np.full((2, 2, 16), 1e-11)
    state = schedule(frame(flat, [queued("voice", 0, 320)]))["state"]
    assert taken(schedule(frame(flat, [voice]), state=state)) == {"voice": 0}
    assert taken(schedule(frame(flat, [voice, queued("video", 0, 9000)]), state=state))["voice"] > 0


@pytest.mark.parametrize("seed", range(4))
def test_the_power_is_that_of_the_certified_solver_for_the_same_bits(seed):
    services = [
        queued(f"s{u}", u, 8000 * (1 + u), uplink={"bits": [3000], "age_s": [0.1]})
        for u in range(5)
    ]
    request = frame(rayleigh(5, 64, 4, seed), services)
    rates = [
        {"id": s["id"], "user": s["user"]}
        | {d: {"rate_bps": 100 * s[d]["bits"][0]} for d in ("downlink", "uplink")}
        for s in services
    ]
    standing = allocate(
        {name: request[name] for name in ("bandwidth_hz", "noise", "channels")}
        | {"services": rates}
    )

    answer = schedule(request, prove=True)

    assert answer["total_power_w"] <= 1.02 * standing["total_power_w"]
    assert 0.98 * standing["lower_bound_w"] <= answer["lower_bound_w"] <= standing["total_power_w"]


@WITH_AND_WITHOUT_MODEM
@pytest.mark.parametrize("levels", [2, 6, 16])
@pytest.mark.parametrize("seed", range(5))
def test_a_higher_priority_is_not_made_late_for_a_lower_one(modem, levels, seed):
    """The higher priorities have the worse channels, so they are the dearer ones."""
    gains = rayleigh(levels, 48, 3, seed) * np.geomspace(0.3, 3, 1 + levels)[:, None, None]
    bits = 450_000 // levels
    services = [queued(f"s{user}", user, bits, priority=1 + user) for user in range(levels)]

    sent = list(taken(schedule(frame(gains, services, radio=CAPS, **modem))).values())

    assert min(sent) < bits, "the cell must be overloaded"
    first_short = next(user for user in range(levels) if sent[user] < bits)
    # Without any lower priority, it still does not fit, give or take the steps of the search.
    tighter = {name: 0.9 * cap_w for name, cap_w in CAPS.items()}
    assert schedule(frame(gains, services[: first_short + 1], radio=tighter, **modem))["unserved"]


@WITH_AND_WITHOUT_MODEM
def test_a_hopeless_user_does_not_burn_the_cells_power(modem):
    gains = rayleigh(3, 32)
    gains[2] *= 1e-5
    gains[3] = 0
    services = [
        queued(name, user, 20_000, priority=30 - user)
        for user, name in enumerate(["near", "far", "dead"])
    ]

    answer = schedule(frame(gains, services, radio=CAPS, **modem))

    alone = schedule(frame(gains, services[:1], radio=CAPS, **modem))
    assert causes(answer) == {"far": "power_cap", "dead": "no_link"}
    assert taken(answer)["near"] == 20_000
    assert answer["total_power_w"] <= 1.05 * alone["total_power_w"]


def test_a_user_whose_relay_would_forward_only_noise_is_not_attempted():
    gains = np.full((2, 1, 8), 0.03 * NOISE_W / CAPS["relay_max_power_w"])
    answer = schedule(frame(gains, [queued("s", 0, 320)], radio=CAPS))
    assert (answer["total_power_w"], causes(answer)) == (0, {"s": "power_cap"})


def test_too_few_subcarriers_are_named_as_the_cause():
    services = [queued(f"s{user}", user, 1000, priority=1 + user) for user in range(3)]
    assert causes(schedule(frame(rayleigh(3, 2), services))) == {"s2": "no_subcarriers"}


@WITH_AND_WITHOUT_MODEM
def test_late_bits_do_not_crowd_out_those_that_can_be_in_time(modem):
    services = [
        queued("late", 0, 1e7, frames_left=0, priority=1),
        queued("due", 1, 100_000, priority=99),
    ]
    answer = schedule(frame(rayleigh(2, 32), services, radio=CAPS, **modem))
    assert taken(answer)["due"] == 100_000
    assert causes(answer) == {"late": "too_late"}


@WITH_AND_WITHOUT_MODEM
def test_best_effort_shares_what_is_left_fairly(modem):
    gains = np.full((5, 2, 60), 1e-11)
    files = [
        queued(f"f{i}", user, bits, frames_left=None)
        for i, (user, bits) in enumerate([(1, 1e7), (2, 1e9), (3, 1e8), (3, 1e7)])
    ]

    answer = schedule(frame(gains, [queued("due", 0, 50_000), *files], radio=CAPS, **modem))

    sent = taken(answer)
    assert (sent["due"], answer["unserved"]) == (50_000, [])
    assert list(sent.values())[2:] == pytest.approx([sent["f0"]] * 3, rel=0.35)  # MCS steps.
    assert sent["f2"] == pytest.approx(sent["f3"], abs=2)
    least_use = 0.75 if modem else 0.8  # One MCS is a decibel from the next.
    assert max(answer["node_power"]["relays_w"]) > least_use * CAPS["relay_max_power_w"]


def test_a_margin_for_a_user_that_has_gone_costs_no_frame():
    modem = MODEM | {"link_margins": [{"user": "u7", "downlink_db": 1}]}
    answer = schedule(frame(rayleigh(2, 4), [queued("s", 0, 1000)], modem=modem))
    (warning,) = answer["warnings"]
    assert (taken(answer), warning["code"]) == ({"s": 1000}, "unknown_user")
    assert warning["message"].startswith("modem.link_margins[0].user: 'u7' is not")


def test_megawatts_get_a_warning():
    answer = schedule(frame(rayleigh(1, 3), [queued("s", 0, 150_000)]))
    assert answer["total_power_w"] > 1e5
    assert codes(answer["warnings"]) == ["implausible_power"]


def test_best_effort_that_gets_nothing_is_reported():
    services = [queued("due", 0, 1000), queued("file", 1, 1e6, frames_left=None)]
    services[1]["downlink"]["age_s"] = [0.2]
    assert causes(schedule(frame(rayleigh(2, 1), services))) == {"file": "no_subcarriers"}


def test_a_modem_says_which_fields_it_does_not_use():
    request = frame(rayleigh(1, 4), [], radio={"snr_gap_db": 3}, modem=MODEM)
    assert codes(schedule(request)["warnings"]) == ["field_not_used"]


def test_a_limit_too_short_for_anything_still_sends_what_is_due():
    services = [queued(f"s{user}", user, 20_000) for user in range(8)]
    answer = schedule(frame(rayleigh(8, 100), services, radio=CAPS), time_limit_s=1e-9)
    assert answer["stop_reason"] == "time_limit"
    assert set(taken(answer).values()) == {20_000}

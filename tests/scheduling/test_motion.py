"""Frames of moving users, scored on channels drawn as their reports say they may be."""

import itertools

import numpy as np
import pytest
from scipy import special

from service.lab.channels.profiles import PROFILES
from service.scheduling.two_way import tuning
from tests.oracles import nr
from tests.scheduling.frames import FRAME_S, MODEM, NOISE_W, frame, queued, rayleigh, taken
from tests.support import schedule

COLUMNS, RELAYS, AGE_S, DRAWS = 96, 2, 0.01, 200
TEN_PERCENT = MODEM | {"target_bler": 0.1}
TAPS = PROFILES["tdl-c"]
RESPONSES = np.exp(-2j * np.pi * np.outer(300e-9 * TAPS.delays, 360e3 * np.arange(COLUMNS)))


def town(rng, *shape):
    taps = rng.normal(size=(*shape, len(TAPS.powers), 2)) @ [1, 1j]
    return taps * np.sqrt(1e-11 * TAPS.powers / 2) @ RESPONSES


def moving(doppler_hz, users=(0,)):
    return [{"user": f"u{u}", "doppler_hz": doppler_hz, "report_age_s": AGE_S} for u in users]


def drawn_snrs(rng, channel, doppler_hz, answer, grant):
    """(draws, columns), each at a random time of the frame."""
    rows = [row for row in answer["subcarriers"] if row["index"] in grant["subcarriers"]]
    n, relay = ([row[name] for row in rows] for name in ("index", "relay"))
    bs_w, user_w, relay_w = (
        np.array([row[f"{node}_power_w"] for row in rows]) for node in ("bs", "user", "relay")
    )
    rho = special.j0(2 * np.pi * doppler_hz * (AGE_S + FRAME_S * rng.random((DRAWS, 1))))
    own, fresh = (
        channel[1 + int(grant["user"][1:]), relay, n],
        town(rng, DRAWS, RELAYS)[:, relay, n],
    )
    h, g = np.abs(channel[0, relay, n]) ** 2, np.abs(rho * own + np.sqrt(1 - rho**2) * fresh) ** 2
    gain = relay_w / (h * bs_w + g * user_w + NOISE_W)
    sent_w, onward = (bs_w, g) if grant["direction"] == "downlink" else (user_w, h)
    return gain * h * g * sent_w / ((1 + gain * onward) * NOISE_W)


def frames_of(doppler_hz, bits, *, is_wideband=False, **fields):
    """Each grant of two users over some frames, with SNRs that it may meet."""
    rng, state = np.random.default_rng(1), None
    ways = enumerate(("downlink", "uplink"))  # First tries, with time for two more.
    services = [queued(way, user, bits, direction=way, frames_left=3) for user, way in ways]
    for index in range(24):
        channel = town(rng, 3, RELAYS)
        gains = np.abs(channel) ** 2
        if is_wideband:
            gains[1:] = gains[1:].mean(axis=2, keepdims=True)
        # Slow users are first told to be fast, as these reports are independent.
        motion = moving(doppler_hz if index >= 12 else 100, (0, 1))
        answer = schedule(frame(gains, services, motion=motion, **fields), state=state)
        state = answer["state"]
        assert answer["unserved"] == []
        for grant in answer["grants"] * (index >= 12):
            yield grant, drawn_snrs(rng, channel, doppler_hz, answer, grant)


@pytest.mark.parametrize(
    ("doppler_hz", "bits", "is_wideband"),
    [(5, 6e4, False), (12, 2e3, False), (100, 300, False), (100, 6e4, False), (100, 2e4, True)],
)
def test_the_stated_error_rate_includes_the_fading(doppler_hz, bits, is_wideband):
    stated, lost = [], []
    for grant, snrs in frames_of(doppler_hz, bits, is_wideband=is_wideband, modem=TEN_PERCENT):
        stated.append(grant["bler"])
        lost.append(nr.error_rate(2, grant["mcs"], grant["block_bits"], snrs).mean())
    assert stated == pytest.approx([0.1] * 24, rel=0.15)
    assert 0.05 < np.mean(lost) < 0.2


@pytest.mark.parametrize(("doppler_hz", "bits"), [(5, 6e4), (100, 300), (100, 6e4)])
def test_without_a_modem_about_one_grant_in_ten_falls_short(doppler_hz, bits):
    short = [
        (180e3 * FRAME_S * np.log2(1 + snrs).sum(axis=1) < grant["bits"]).mean()
        for grant, snrs in frames_of(doppler_hz, bits)
    ]
    assert 0.05 < np.mean(short) < 0.2


def cell(bits=2e4, **fields):
    gains = np.abs(town(np.random.default_rng(2), 3, RELAYS)) ** 2
    return frame(gains, [queued("a", 0, bits), queued("b", 1, bits)], **fields)


def user_w(answer, user):
    rows = [row for row in answer["subcarriers"] if row["user"] == user]
    return sum(row["bs_power_w"] + row["relay_power_w"] for row in rows)


@pytest.mark.parametrize("modem", [{}, {"modem": MODEM}])
def test_standing_still_changes_nothing(modem):
    plain, still = schedule(cell(**modem)), schedule(cell(motion=moving(0, (0, 1)), **modem))
    assert (still["subcarriers"], still["grants"]) == (plain["subcarriers"], plain["grants"])


def test_speed_costs_the_mover_much_and_its_still_neighbour_little():
    answers = [schedule(cell(modem=TEN_PERCENT, motion=moving(hz))) for hz in (0, 5, 100)]
    still_w, walking_w, driving_w = (user_w(answer, "u0") for answer in answers)
    assert 1.05 * still_w < walking_w < driving_w / 1.5
    assert user_w(answers[2], "u1") < 1.2 * user_w(answers[0], "u1")


def test_a_small_grant_is_spread_when_few_errors_are_allowed():
    (still, _), (fast, _) = (
        schedule(cell(1200, modem=MODEM, motion=moving(hz)))["grants"] for hz in (0, 100)
    )
    assert len(fast["subcarriers"]) > len(still["subcarriers"])
    assert np.ptp(fast["subcarriers"]) > COLUMNS / 4


def test_equal_paths_are_shared_out_and_interleaved():
    """Each fades by itself, so nothing is lost and diversity is gained."""
    services = [queued(f"s{user}", user, 1e5) for user in range(2)]
    request = frame(np.full((3, 4, COLUMNS), 1e-11), services, motion=moving(100, (0, 1)))
    rows = schedule(request | {"modem": TEN_PERCENT})["subcarriers"]
    paths = [(row["user"], row["relay"]) for row in rows]
    assert len(rows) > 0.9 * COLUMNS
    assert max(map(paths.count, paths)) < 1.3 * len(rows) / 8
    assert not any(path == following for path, following in itertools.pairwise(paths))


def test_spreading_saves_energy_at_the_same_errors(monkeypatch):
    def energy_and_errors():
        rng, power_w, lost, state = np.random.default_rng(3), 0.0, [], None
        services = [queued(f"s{user}", user, 2e4, frames_left=3) for user in range(2)]
        for _ in range(10):
            channel = town(rng, 3, RELAYS)
            channel[0] *= 5  # So that most of the power goes to the hop that fades.
            gains = np.abs(channel) ** 2
            gains[1:] = 1e-11
            request = frame(gains, services, motion=moving(400, (0, 1)), modem=TEN_PERCENT)
            answer = schedule(request, state=state)
            power_w, state = power_w + answer["total_power_w"], answer["state"]
            for grant in answer["grants"]:
                snrs = drawn_snrs(rng, channel, 400, answer, grant)
                lost.append(nr.error_rate(2, grant["mcs"], grant["block_bits"], snrs).mean())
        return power_w, np.mean(lost)

    spread_w, spread_errors = energy_and_errors()
    monkeypatch.setattr(tuning, "SWAP_ROUNDS", 0)
    clustered_w, clustered_errors = energy_and_errors()
    assert spread_w < 0.97 * clustered_w
    assert spread_errors < 1.1 * clustered_errors


def test_a_mean_gain_is_forgotten_behind_a_corner():
    request, state = cell(modem=TEN_PERCENT, motion=moving(100)), None
    for _ in range(8):
        state = schedule(request, state=state)["state"]
    user = request["channels"]["users"][0]
    user["user_relay"] = (np.array(user["user_relay"]) / 30).tolist()
    remembered_w, fresh_w = (user_w(schedule(request, state=s), "u0") for s in (state, None))
    assert remembered_w == pytest.approx(fresh_w, rel=0.3)


@pytest.mark.parametrize("modem", [{}, {"modem": MODEM | {"target_bler": 1e-9}}])
@pytest.mark.parametrize("columns", [1, 2, 9])
@pytest.mark.parametrize(("doppler_hz", "age_s"), [(1e-9, 0), (0, 1e9), (7, 0), (1e6, 1e9)])
def test_extreme_motion_and_dead_links_keep_the_caps(modem, columns, doppler_hz, age_s):
    gains = rayleigh(3, columns)
    gains[1, 0], gains[2], gains[3, :, 0] = 0, 0, 0
    motion = [{"user": f"u{u}", "doppler_hz": doppler_hz, "report_age_s": age_s} for u in range(3)]
    radio = {"relay_max_power_w": 0.01, "bs_max_power_w": 0.02}
    services = [queued(f"s{u}", u, 3e3) for u in range(3)]
    answer = schedule(frame(gains, services, motion=motion, radio=radio, **modem))
    assert taken(answer)["s1"] == 0
    assert max(answer["node_power"]["relays_w"]) <= 0.01
    assert all(0 <= grant.get("bler", 0) < 1e-8 for grant in answer["grants"])


@pytest.mark.parametrize(("target", "tries"), [(1e-3, 1), (0.01, 2), (0.1, 3), (0.3, 6)])
def test_bits_are_all_sent_while_enough_tries_are_left(target, tries):
    def sent(frames_left):
        service = queued("s", 0, 4e5, frames_left=frames_left)
        service["max_delay_s"] += 10  # An old packet, so that no more seem to be arriving.
        service["downlink"]["age_s"][0] += 10
        request = frame(rayleigh(1, 48), [service], modem=MODEM | {"target_bler": target})
        return taken(schedule(request))["s"]

    assert sent(tries + 1) < sent(tries) == 4e5


@pytest.mark.parametrize("motion", [None, moving(100)])
def test_the_last_of_too_few_tries_is_safer(motion):
    def bler(age_s, max_delay_s=0.03):
        service = queued("s", 0, 800) | {"max_delay_s": max_delay_s}
        service["downlink"]["age_s"] = [age_s]
        answer = schedule(frame(rayleigh(1, 8), [service], modem=TEN_PERCENT, motion=motion))
        return answer["grants"][0]["bler"]

    for stated, aim in (bler(0.005), 0.1), (bler(0.015), 0.002), (bler(0.065, 0.08), 0.02):
        assert 0.8 * aim < stated <= aim  # The search for a margin stops on the safe side.


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"motion": moving(30, (7,))}, "unknown_user"),
        ({"motion": [moving(30)[0] | {"report_age_s": 10}]}, "implausible_age"),
        ({"motion": moving(30), "options": {"prove": True}}, "field_not_used"),
    ],
)
def test_doubtful_motion_gets_a_warning(fields, code):
    answer = schedule(cell(**fields))
    assert [warning["code"] for warning in answer["warnings"]] == [code]
    assert taken(answer) == {"a": 2e4, "b": 2e4}

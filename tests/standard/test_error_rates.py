"""The stated `bler` against drawn channels, for every kind of report, with layers and muting.

No grant is lost more than three times as often as it states, plus a hundredth. Over many grants the
two agree within a factor of 2, but that a moving user may be stated to lose more than it does.
"""

import numpy as np
import pytest

from tests.oracles.standard.fading import draw_channels, drawn_error_rate
from tests.oracles.standard.formats import error_rate
from tests.oracles.standard.frame import DIRECTIONS, Frame
from tests.standard.cells import ANTENNAS, best_effort, cell, due, grants, path, with_bs
from tests.standard.controller import Controller, Flow
from tests.standard.random_sites import pick

REPORTS = ["wideband", "subbands", "cqi", "subband cqi"]


def reporting(rng, report, subbands):
    if "cqi" in report:
        cqis = rng.integers(3, 14) + rng.integers(-1, 2, subbands if "subband" in report else 1)
        own = {"downlink_cqi": cqis.tolist()}
    else:
        own = path(rng.uniform(-2, 28) + 3 * rng.normal(size=subbands if "sub" in report else 1))
    return [own | {f"{direction}_layers": pick(rng, 1, 1, 2, 4) for direction in DIRECTIONS}]


def stated_and_drawn(rng, report, doppler_hz, has_muting):
    width = pick(rng, 24, 51, 106)
    paths = [reporting(rng, report, -(-width // 8)) for _ in range(3)]
    ways = ["downlink" if "cqi" in report else pick(rng, *DIRECTIONS) for _ in paths]
    services = [due(f"s{u}", u, width * 10 ** rng.uniform(1, 3), ways[u], 0.05) for u in (0, 1)]
    services.append(best_effort(2, ways[2], width * 10 ** rng.uniform(1, 4), 0.1))
    request = cell(paths, services, "DDDSU", width, {"subband_blocks": 8})
    request |= {"supply": with_bs(antennas=ANTENNAS)} if has_muting else {}
    for user in request["users"]:
        user |= {"doppler_hz": doppler_hz, "report_age_s": 0.01}
    frame, answer = Frame(request), grants(request)
    shares = {entry["slot"]: entry["antenna_share"] for entry in answer["slots"]}
    return [(g["bler"], drawn_error_rate(frame, g, shares[g["slot"]])) for g in answer["grants"]]


def assert_stated_rates_hold(seed, report, doppler_hz, cells):
    rng = np.random.default_rng(seed)
    pairs = [p for n in range(cells) for p in stated_and_drawn(rng, report, doppler_hz, n % 2)]
    stated, drawn = np.transpose(pairs)
    assert len(pairs) > cells
    assert (drawn <= 3 * stated + 0.01).all()
    assert drawn.mean() <= 2 * stated.mean()
    # One report does not tell a moving user's lasting mean, so the service allows for more.
    assert doppler_hz or drawn.mean() >= stated.mean() / 2


@pytest.mark.parametrize("doppler_hz", [0, 5, 100])
@pytest.mark.parametrize("report", REPORTS)
def test_first_tries_are_lost_as_often_as_stated(report, doppler_hz):
    assert_stated_rates_hold(0, report, doppler_hz, cells=6)


@pytest.mark.parametrize("doppler_hz", [5, 100])
def test_moving_users_first_tries_are_not_lost_more_than_stated_over_many_frames(doppler_hz):
    """Each slot's channel is a sum of Doppler-shifted ones, as Jakes has it, and is reported by
    subband at the start of the frame before. The service learns its mean from `state`."""
    rng, users, width, waves = np.random.default_rng(0), 6, 48, 24
    mixes = [draw_channels(rng, waves, width, 360e3) / np.sqrt(waves) for _ in range(users)]
    shifts_hz = doppler_hz * np.cos(rng.uniform(0, 2 * np.pi, (users, waves)))

    def sinrs(user, slot):
        channel = np.exp(2j * np.pi * shifts_hz[user] * slot * 0.0005) @ mixes[user]
        return 10 ** (1 + user / 5) * np.abs(channel) ** 2

    site = cell([0] * users, [], blocks=width, carrier={"subband_blocks": 2})
    flows = [Flow(f"s{user}", user, max_delay_s=0.04) for user in range(users)]
    controller, pairs = Controller(site, flows), []
    for now in range(0, 1600, 20):
        for index, user in enumerate(site["users"]):
            report_db = 10 * np.log10(sinrs(index, now - 20).reshape(-1, 2).mean(axis=1))
            user |= {"paths": [path(report_db)], "doppler_hz": doppler_hz, "report_age_s": 0.01}
            flows[index].add(now, 8000)
        answer, frame = controller.step(20), Frame(controller.request)
        for grant in answer["grants"]:
            true = sinrs(int(grant["user"][1:]), now + grant["slot"])[list(frame.blocks_of(grant))]
            pairs.append((grant["bler"], error_rate(frame, grant, true * frame.density(grant))))
    stated, lost = np.mean(pairs, axis=0)
    assert 0 < lost <= 2 * stated

"""The standard cell: its reports, HARQ, rules and rivals."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.cells import nr_experiment
from schemas.grants import GrantsRequest
from service.lab.emulator.channel import Channel
from service.lab.emulator.comparison import run_function, run_scheduler
from service.lab.emulator.traffic import Arrivals
from service.model.modem import transport_block_bits
from service.model.nr_tables import MCS_TABLES

MCS, BLOCKS = 9, 40
BLOCK_BITS = int(transport_block_bits(MCS_TABLES[2][MCS], BLOCKS, 144))
NEEDED_DB = MCS_TABLES[2][MCS].snr_db_2000_bits[0]
GRANT = {"slot": 1, "user": "ue0", "direction": "downlink", "first_block": 0, "blocks": BLOCKS}
GRANT |= {"mcs": MCS, "block_bits": BLOCK_BITS, "power_w": 20 * BLOCKS / 273}
UPLINK = GRANT | {"slot": 4, "direction": "uplink", "power_w": 0.2}


def flat_cell(sinr_db, frames=8, arrival_s=0.009):
    """One user with one packet of 1,000 bits in each direction, and the same SINR on every path."""
    experiment = nr_experiment(1, 0, frames=frames, traffic=("video",), relays=1)
    sinr = np.full((2, 1, 2), 10 ** (sinr_db / 10))
    return replace(
        experiment,
        channel=Channel(np.ones((2, 2, 273))),
        standard=replace(experiment.standard, mean_sinr=sinr, is_known=np.ones((1, 2), bool)),
        arrivals=[Arrivals(np.array([arrival_s]), np.array([1000.0]))] * 2,
    )


def downlink_only(request):
    repeats = [GRANT | {"retransmission": repeat["id"]} for repeat in request["retransmissions"]]
    if bits := sum(request["services"][0].get("downlink", {}).get("bits", [])):
        return {"grants": [GRANT], "services": [{"id": "ue0-video", "downlink_bits": bits}]}
    return {"grants": repeats}


@pytest.mark.parametrize(("short_db", "tries"), [(-1, 1), (2, 2), (4.2, 3)])
def test_chase_combining_adds_the_tries_sinrs(short_db, tries):
    outcome = run_function(flat_cell(NEEDED_DB - short_db), "mine", downlink_only)
    assert not outcome.violations
    assert outcome.delays["video"].median_s == pytest.approx(0.01 * tries + 0.001 - 0.009)


def test_a_block_that_never_gets_through_returns_its_bits_to_the_queue():
    requests = []
    run_function(flat_cell(-20), "mine", lambda r: requests.append(r) or downlink_only(r))
    assert [[again["tries"] for again in r["retransmissions"]] for r in requests[1:]] == [
        *([], [1], [2], [3], [4]),
        *([], [1]),
    ]
    assert requests[6]["services"][0]["downlink"] == {
        "bits": [1000],
        "age_s": [pytest.approx(0.051)],
    }


def test_reports_are_late_and_coarse():
    requests = []
    run_function(flat_cell(NEEDED_DB + 0.7), "mine", requests.append)
    first, second = (GrantsRequest.model_validate(request) for request in requests[1:3])
    assert (first.services[0].downlink.bits, first.services[0].uplink) == ([1000], None)
    assert 1000 < second.services[0].uplink.bits[0] <= 1066
    for path in second.users[0].paths:
        assert path.downlink_cqi == [6]  # It has the scheme of MCS 9.
        assert path.uplink_sinr_db == [round(NEEDED_DB + 0.7)]


def test_a_repeater_sends_in_the_slots_of_its_grants():
    grants = [GRANT | {"relay": 0}, UPLINK | {"relay": 0}]
    state_w = run_function(flat_cell(20), "mine", lambda _: {"grants": grants}).supply.state_w
    assert state_w["relays"]["radiate"] == pytest.approx((BLOCKS / 273 + 1) * 6.75 / 20)
    assert state_w["relays"]["send"] == pytest.approx(7.25 * 2 / 20)
    bs = state_w["bs"]
    assert (bs["send"], bs["receive"], bs["idle"]) == pytest.approx((116 / 20, 88 / 20, 44 * 0.9))


@pytest.mark.parametrize(
    ("grants", "code"),
    [
        ([GRANT | {"slot": 4}], "bad_grant"),
        ([GRANT | {"slot": 3}], "bad_grant"),  # An S slot holds fewer bits.
        ([GRANT, GRANT | {"first_block": 100}], "bad_grant"),
        ([GRANT, GRANT | {"user": "ue1", "first_block": 39}], "overlap"),
        ([GRANT | {"first_block": 234}], "out_of_range"),
        ([GRANT | {"relay": 4}], "out_of_range"),
        ([GRANT | {"power_w": 3}], "power_cap"),
        ([GRANT | {"power_w": 0.29}], "power_cap"),
        ([UPLINK | {"power_w": 0.21}], "power_cap"),
        ([GRANT | {"retransmission": "none"}], "bad_grant"),
        ([GRANT | {"user": "nobody"}], "malformed"),
    ],
)
def test_a_broken_rule_is_reported(grants, code):
    outcome = run_function(nr_experiment(2, 0, frames=1), "mine", lambda _: {"grants": grants})
    assert list(outcome.violations) == [code]


def test_the_rivals_keep_the_rules_and_sleep_saves():
    experiment = nr_experiment(4, 1, frames=60, traffic=("voice", "video"))
    names = ("cell-dtx", "urgent-first", "proportional-fair")
    outcomes = [run_scheduler(experiment, name, None) for name in names]
    assert [(o.violations, o.satisfied_users) for o in outcomes] == [({}, 4)] * 3
    assert outcomes[0].supply.mean_w < outcomes[1].supply.mean_w < outcomes[2].supply.mean_w
    assert outcomes[2].supply.bs_awake_share == 1


def test_repeaters_fill_the_holes_which_stay_without_them():
    with_them, without = (nr_experiment(40, 1, frames=1, relays=n).standard for n in (4, 0))
    assert (with_them.mean_sinr[..., -1] == without.mean_sinr[..., 0]).all()
    gain = with_them.mean_sinr.max(axis=2) / without.mean_sinr[..., 0]
    assert np.median(gain[:, 2::4]) > 30

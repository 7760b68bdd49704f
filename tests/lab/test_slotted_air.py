"""What the slotted cell carries, when it learns of it, and what it draws."""

import numpy as np
import pytest

from schemas.grants import GrantsRequest
from service.lab.emulator.comparison import run_function
from service.model.nr_tables import MCS_TABLES
from tests.lab.slotted_cells import SLOT_S, STATION, downlink, flat_cell, played, taking, uplink
from tests.oracles.nr import block_bits, error_rate

NEEDED_DB = MCS_TABLES[2][9].snr_db_2000_bits[0]
NO_SIGNALS = {"signals": None}


def user(request):
    return request["users"][0]


def test_uplink_data_is_learnt_by_a_request_and_then_a_buffer_report():
    """Frames of one slot. The packet comes in slot 6, and the next occasion is slot 24."""
    first = uplink(2, control_slot=0, blocks=1)
    answers = {27: {"grants": [first]}, 32: taking([uplink(2, control_slot=0)], "uplink")}
    outcome, requests = played(flat_cell(frames=40, frame_s=SLOT_S, up=[(6, 5000)]), answers)
    assert not outcome.violations
    assert [n for n, r in enumerate(requests) if user(r).get("scheduling_request")] == [25, 26, 27]
    known = {
        n: r["services"][0]["uplink"]
        for n, r in enumerate(requests)
        if "uplink" in r["services"][0]
    }
    left_bits = 5000 - (block_bits(2, 9, 1) - 48)
    assert list(known) == [30, 31, 32, 33, 34]
    assert left_bits <= known[30]["bits"][0] < 1.066 * left_bits
    assert known[33]["bits"][0] == known[30]["bits"][0] - 1000
    assert known[30]["age_s"] == [pytest.approx(23.5 * SLOT_S)]
    assert outcome.delays["web"].median_s == pytest.approx(28.5 * SLOT_S)
    for request in requests:
        GrantsRequest.model_validate(request)


def test_a_lost_block_brings_no_buffer_report():
    _, requests = played(flat_cell(-20, up=[(0, 50_000)]), {1: {"grants": [uplink()]}})
    assert [again["direction"] for again in requests[2]["retransmissions"]] == ["uplink"]
    assert "uplink" not in requests[2]["services"][0]


def test_a_process_is_busy_until_its_feedback_and_only_then_known_lost():
    grant = downlink(0, feedback_slot=6)  # In slot 3, which is short.
    grant["block_bits"] = block_bits(2, 9, 40, 96)
    cell = flat_cell(0, frames=12, frame_s=SLOT_S, down=[(0, 1000)])
    _, requests = played(cell, {3: taking([grant])})
    busy = [n for n, r in enumerate(requests) if user(r).get("downlink_busy_processes")]
    assert busy == [4, 5, 6, 7, 8, 9]
    assert [n for n, r in enumerate(requests) if r["retransmissions"]] == [10, 11]
    assert [user(requests[n])["downlink_margin_db"] for n in (9, 10)] == [0, 0.25]


def test_a_cqi_is_as_old_as_its_signal_and_waits_for_an_occasion():
    """The channel drops in slot 10. The next signal ends in slot 42, and is reported in slot 44."""
    sinr_db = [NEEDED_DB + 0.7 + 10 * np.log10(4), *[-20] * 9]
    _, requests = played(flat_cell(sinr_db, frames=10, frame_s=5 * SLOT_S), {})
    assert [user(r)["paths"][0]["downlink_cqi"] for r in requests] == [[6]] * 9 + [[0]]
    ages = [user(r)["report_age_s"] / SLOT_S for r in requests]
    assert ages == pytest.approx([0, 5, 10, 15, 20, 23, 28, 33, 38, 3])
    assert [user(r)["paths"][0]["uplink_sinr_db"] for r in requests[4:6]] == [[12], [-23]]


def test_a_grant_keeps_a_user_in_drx_listening_into_the_next_frame():
    _, requests = played(flat_cell(drx_cycle_s=0.04), {0: {"grants": [downlink(7)]}})
    assert [user(r)["drx"]["active_slots"] for r in requests] == [0, 8, 0, 0]


@pytest.mark.parametrize(
    ("short_db", "width", "tries"),
    [(-1, 40, 1), (2, 40, 2), (4.2, 40, 3), (4.2, 80, 2), (2.4, 20, 3)],
)
def test_a_repeat_adds_its_energy(short_db, width, tries):
    def again(request):
        own = {"blocks": width, "reserved_mcs": 29, "block_bits": downlink()["block_bits"]}
        lost = request["retransmissions"]
        return {"grants": [downlink(**own, retransmission=block["id"]) for block in lost]}

    cell = flat_cell(NEEDED_DB - short_db, frames=6, down=[(19, 1000)])
    outcome, _ = played(cell, {1: taking([downlink()])} | dict.fromkeys(range(2, 6), again))
    assert not outcome.violations
    assert outcome.delays["web"].median_s == pytest.approx(0.01 * (tries - 1) + 1.5 * SLOT_S)


@pytest.mark.parametrize(
    ("grant", "share", "loss_db"),
    [
        (downlink(5, blocks=4), 1, 0),
        (downlink(5, blocks=4, layers=4), 1, 10 * np.log10(4)),
        (downlink(5, blocks=4, layers=2, share=0.5), 0.5, 10 * np.log10(8)),
        (uplink(9, blocks=4), 0.5, 10 * np.log10(2 * 2 * 4 / 273)),
    ],
)
def test_blocks_are_lost_as_the_oracle_says_with_layers_and_muting(grant, share, loss_db):
    sinr_db = NEEDED_DB - 0.15
    sinrs = [10 ** (sinr_db / 10)] * (4 * grant["layers"])
    expected = error_rate(2, 9, grant["block_bits"], sinrs)
    slots = [{"slot": grant["slot"], "direction": grant["direction"], "antenna_share": share}]
    cell = flat_cell(sinr_db + loss_db, frames=800, frame_s=0.005, carrier=NO_SIGNALS)
    outcome = run_function(cell, "mine", lambda _: {"grants": [grant], "slots": slots})
    assert 0.15 < expected < 0.85
    assert not outcome.violations
    assert outcome.block_error_rate == pytest.approx(expected, abs=0.075)  # Three deviations.


def test_headers_take_their_bits_and_the_rest_waits():
    payload_bits = downlink()["block_bits"] - 48
    cell = flat_cell(down=[(0, payload_bits + 1)])
    outcome, requests = played(cell, {1: taking([downlink()], bits=payload_bits)})
    assert requests[2]["services"][0]["downlink"]["bits"] == [1]
    assert outcome.block_use == pytest.approx(40 / (273 * 64))
    assert list(played(cell, {1: taking([downlink()], bits=payload_bits + 1)})[0].violations) == [
        "bad_bits"
    ]


def _amplifier_w(radiated_w, cap_w, exponent):
    return cap_w / 0.25 * (radiated_w / cap_w) ** exponent


@pytest.mark.parametrize("exponent", [1, 0.75])
def test_the_meter_is_right_to_the_symbol(exponent):
    handset = {"send_w": 3, "receive_w": 2, "idle_w": 1, "efficiency": 0.5}
    supply = {"bs": STATION | {"amplifier_exponent": exponent}, "user": handset}
    answer = {
        "grants": [uplink(9, control_slot=1), downlink(5, share=0.5)],
        "slots": [
            {"slot": 5, "direction": "downlink", "antenna_share": 0.5},
            {"slot": 9, "direction": "uplink", "antenna_share": 0.5},
        ],
        "sleep": [{"node": "bs", "level": 0, "start_s": 0.005, "duration_s": 0.005}],
    }
    outcome, _ = played(flat_cell(frames=1, supply=supply), {0: answer})
    ssb_w = 200 * 20 / 273
    slots_w = [
        8 / 14 * (600 + _amplifier_w(ssb_w, 200, exponent)) + 6 / 14 * 200,
        9 / 14 * (600 + _amplifier_w(ssb_w * 8 / 9, 200, exponent)) + 5 / 14 * 200,  # And a DCI.
        600 + _amplifier_w(200 * 48 / 273, 200, exponent),
        200,
        450,
        400 + _amplifier_w(100 * 40 / 273, 100, exponent),
        *[200] * 3,
        300,
        *[100] * 10,
    ]
    assert not outcome.violations
    assert outcome.supply.bs_w == pytest.approx(np.mean(slots_w) + 0.1 / 0.01)
    assert outcome.supply.users_w == [pytest.approx(1 + (1 / 14 + 1 + 2 + 0.1 / 0.5) / 20)]


def test_the_floor_is_the_signals_with_ideal_sleep_between_them():
    ssb_w = 8 / 14 * (600 + 4 * 200 * 20 / 273) + 6 / 14 * 200
    awake_w = 2 * ssb_w + (600 + 4 * 200 * 48 / 273) + 200 + 2 * 450
    supply = played(flat_cell(), {})[0].supply
    assert supply.floor_w == pytest.approx((awake_w + 34 * 100) / 40 + 2 * 0.1 / 0.02)
    assert supply.mean_w == pytest.approx((awake_w + 34 * 200) / 40)

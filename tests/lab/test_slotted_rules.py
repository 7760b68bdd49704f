"""The slotted cell refuses what a real cell could not put on the air, and says what is right."""

import pytest

from tests.lab.slotted_cells import STATION, downlink, flat_cell, played, taking, uplink
from tests.oracles.nr import block_bits

OTHER = {"user": "ue1", "first_block": 200}
MUTED = [{"slot": 5, "direction": "downlink", "antenna_share": 0.5}]
GROUPS = {"carrier": {"allocation": "groups"}}


def nap(start_s, duration_s):
    return [{"node": "bs", "level": 0, "start_s": start_s, "duration_s": duration_s}]


def violations(answer, **cell):
    answer = {"grants": answer} if isinstance(answer, list) else answer
    return played(flat_cell(users=2, frames=1, **cell), {0: answer})[0].violations


@pytest.mark.parametrize(
    ("answer", "cell"),
    [
        ([downlink(0, layers=4), downlink(0, **OTHER), downlink(3), uplink(4, layers=2)], {}),
        ([uplink(24, control_slot=18), downlink(18)], {}),
        ([downlink(mcs=0, power_w=200 * 40 / 273 / 3.98)], {}),
        ([downlink(aggregation_level=1)], {}),
        ({"grants": [downlink(5, share=0.5)], "slots": MUTED}, {}),
        ({"grants": [downlink(0)], "sleep": nap(0.0025, 0.0095)}, {}),
        ([downlink(5, blocks=17, first_block=16, groups=[1, 17])], GROUPS),
        ([downlink(8), downlink(17)], {"drx_cycle_s": 0.02}),
    ],
)
def test_lawful_answers_pass(answer, cell):
    assert violations(answer, **cell) == {}


@pytest.mark.parametrize(
    ("answer", "cell", "code", "words"),
    [
        ([downlink(20)], {}, "slot", "0 to 19"),
        ([downlink(4)], {}, "direction", "other direction"),
        ([downlink(first_block=250)], {}, "blocks", "to 290"),
        ([downlink(first_block=-1)], {}, "blocks", "273"),
        ([downlink(groups=[7, 8])], {}, "groups", "hold 0"),
        ([downlink(groups=[7, 17])], GROUPS, "groups", "hold 17"),
        ([downlink(first_block=19)], {}, "overlap", "block 19"),
        ([downlink(), downlink(user="ue1", first_block=139)], {}, "overlap", "block 139"),
        ([downlink()], {"carrier": {"reserved_blocks": [120]}}, "overlap", "block 120"),
        ([downlink(), downlink(first_block=200)], {}, "order", "slot 0"),
        ([uplink(9, control_slot=0), uplink(4)], {}, "order", "slot 9"),
        (
            [downlink(), downlink(**OTHER)],
            {"carrier": {"max_grants_per_slot": 1}},
            "grants_per_slot",
            "takes 1",
        ),
        ([downlink() | {"mcs": 28}], {}, "mcs", "0 to 27"),
        ([uplink(layers=3)], {}, "layers", "1 to 2"),
        ({"grants": [downlink(5, share=0.5, layers=3)], "slots": MUTED}, {}, "layers", "1 to 2"),
        ([downlink(layers=2, block_bits=8)], {}, "block_bits", f"be {block_bits(2, 9, 80)}"),
        ([downlink(retransmission="x")], {}, "repeat", "x is no lost block"),
        ([downlink(mcs=11, power_w=29)], {}, "power_w", "be 29.304"),
        ([downlink(power_w=float("nan"))], {}, "power_w", "14.68"),
        ({"grants": [downlink(5)], "slots": MUTED}, {}, "power_w", "to 14.652"),
        ([uplink(mcs=20)], {}, "power_w", "to 0.04477"),
        (
            [downlink(0), downlink(1), downlink(10)],
            {"carrier": {"control": {"harq_processes": 2}}},
            "processes",
            "1 to 2",
        ),
        ([uplink(control_slot=3)], {}, "control_slot", "0 to 2"),
        ([uplink(9, control_slot=4)], {}, "control_slot", "have a downlink"),
        ([uplink(24, control_slot=20)], {}, "control_slot", "0 to 19"),
        ([downlink(aggregation_level=3)], {}, "aggregation_level", "power of two"),
        (
            [downlink(aggregation_level=2)],
            {"sinr_db": 3, "layers": (1, 1)},
            "aggregation_level",
            "8 to 16",  # Its CQI stands for 0.4 dB.
        ),
        ([downlink(2), downlink(2, **OTHER), uplink()], {}, "cces", "has 48"),
        ([downlink(3, feedback_slot=4)], {}, "feedback_slot", "5 to 18"),
        ([downlink(0, feedback_slot=5)], {}, "feedback_slot", "have an uplink"),
        ([downlink(0, feedback_slot=9), downlink(1)], {}, "feedback_slot", "9 to 16"),
        ([downlink(10)], {"drx_cycle_s": 0.02}, "drx", "slot 10"),
        ({"grants": [downlink(3)], "sleep": nap(0.0025, 0.005)}, {}, "asleep", "slot 9"),
        ({"sleep": nap(0.0025, 0.01)}, {}, "asleep", "wake by 0.012 s"),
        ({"sleep": nap(0.0025, 0.001)}, {}, "bad_sleep", "outside 0.002"),
        ({"slots": [MUTED[0] | {"slot": 1}]}, {}, "antenna_share", "holds it to 1"),
        ({"slots": [MUTED[0] | {"antenna_share": 0.3}]}, {}, "antenna_share", "[0.5, 1.0]"),
        (
            {"slots": MUTED},
            {"supply": {"bs": STATION | {"antenna_hold_slots": 10}}},
            "antenna_share",
            "slot 5",
        ),
        ({"grants": [downlink(18)], "booked": []}, {}, "booked", "(24, 'feedback', 'ue0')"),
        (taking([downlink()]), {}, "bad_bits", "do not wait"),
        ([{"slot": 0}], {}, "malformed", "missing"),
    ],
)
def test_each_breach_is_counted_and_explained(answer, cell, code, words):
    found = violations(answer, **cell)
    assert list(found) == [code]
    assert words in found[code].first
    assert found[code].frames == 1


def test_a_booked_slot_keeps_its_nodes_awake_and_its_antennas():
    booking = {"grants": [downlink(18, feedback_slot=29)]}
    lowered = {"slots": [{"slot": 9, "direction": "uplink", "antenna_share": 0.5}]}
    for code, answer in (("asleep", {"sleep": nap(0.0025, 0.005)}), ("antenna_share", lowered)):
        outcome, requests = played(flat_cell(), {0: booking, 1: answer})
        assert list(outcome.violations) == [code]
    assert requests[1]["booked"] == [
        {"slot": 29, "kind": "feedback", "user": "ue0", "antenna_share": 1}
    ]
    assert requests[2]["booked"] == []


@pytest.mark.parametrize(
    ("changes", "cell", "code"),
    [
        ({}, {}, None),
        ({"slot": 3}, {}, "reserved_mcs"),
        ({"slot": 3, "reserved_mcs": 28}, {}, "reserved_mcs"),
        ({"slot": 3, "reserved_mcs": 29}, {}, None),  # MCS 9 is 16QAM.
        ({"blocks": 30, "reserved_mcs": 29}, {}, None),
        ({"blocks": 30, "reserved_mcs": 29}, {"carrier": {"control": None}}, "repeat_blocks"),
        ({"mcs": 8}, {}, "repeat"),
        ({"layers": 2}, {}, "layers"),
    ],
)
def test_a_repeat_keeps_the_size_that_the_handset_derives(changes, cell, code):
    def again(request):
        (lost,) = request["retransmissions"]
        own = {"retransmission": lost["id"], "block_bits": lost["block_bits"]}
        return {"grants": [downlink(**changes | own)]}

    outcome, _ = played(flat_cell(0, down=[(0, 1000)], **cell), {1: taking([downlink()]), 2: again})
    assert list(outcome.violations) == ([code] if code else [])

"""The checker itself: it passes an answer worked out by hand, and finds each planted fault."""

import pytest

from tests.oracles import nr
from tests.oracles.standard.fading import drawn_error_rate
from tests.oracles.standard.frame import Frame
from tests.oracles.standard.timeline import Timeline
from tests.oracles.standard_cell import assert_grants_hold
from tests.standard.cells import cell, clocked, due, path, ranked, repeat, signal
from tests.support import changed

SLOT_S = 0.0005
NAP = [{"power_w": 0, "transition_s": 0.0005, "transition_j": 0.001}]
BS = {"send_w": 100, "receive_w": 80, "idle_w": 40, "sleep": NAP, "max_sleep_s": 0.1}
BS |= {"efficiency": 0.25, "amplifier_exponent": 0.5}
BS["antennas"] = [{"share": 0.5, "send_w": 70, "receive_w": 60, "max_layers": 2}]
SMALL = {"send_w": 3, "receive_w": 2, "idle_w": 1, "efficiency": 0.5, "sleep": NAP}

# Slots 100 to 106, DDDSUDD. u1 is behind the repeater, and listens in slots 1 and 6.
REQUEST = clocked(
    cell(
        [ranked(30, 4), [path(20, relay=0)]],
        [due("a", 0, 9000), due("b", 1, 900, "uplink")],
        "D" * 7,
        50,
        supply={"bs": BS, "user": SMALL, "relay": SMALL},
        retransmissions=[repeat("r", 0, 5, 10)],
        booked=[{"slot": 104, "kind": "uplink", "user": "gone", "first_block": 0, "blocks": 5}],
    ),
    first_slot=100,
    signals=[signal("ssb", "downlink", 0, 20, 10, symbols=7, relays=True)],
    control={"symbols": 2, "harq_processes": 2, "cces_per_slot": 2},
    header_bits=24,
    power_range_by_modulation_db=[6, 3, 0, 0],
    uplink_backoff_by_modulation_db=[1, 2, 3, 4],
)
REQUEST["users"][1]["drx"] = {"cycle_slots": 5, "offset_slot": 1, "on_slots": 1}
REQUEST["booked"][0] |= {"power_w": 0.1, "antenna_share": 1}


def grant(slot, user, direction, mcs, power_w, layers=1, **fields):
    own = {"slot": slot, "user": user, "direction": direction, "first_block": 10, "blocks": 10}
    own |= {"mcs": mcs, "block_bits": nr.block_bits(2, mcs, 10, 144, layers), "layers": layers}
    own |= {"power_w": power_w, "bler": 0.01, "control_slot": slot, "aggregation_level": 1}
    return own | fields


SLOTS = [(0, "downlink", 1), (1, "downlink", 0.5), (3, "downlink", 1), (4, "uplink", 1)]
DRAWS_W = {  # Slot by slot. The last term of one that sends is its amplifier.
    "bs": [
        100 / 2 + 40 / 2 + 20 / 0.25 * 0.2**0.5 / 2,
        70 + 10 / 0.25 * 0.2**0.5,
        0.001 / SLOT_S,
        100 + 20 / 0.25 * 0.2**0.5,
        80,
        0.001 / SLOT_S,
    ],
    "u0": [1, 2, 1, 2, 3, 1, 1],
    "u1": [1, 1 + 2 / 14, 1, 1, 1, 1, 1],
    "relay": [3 / 2 + 1 / 2 + 0.2 / 0.5 / 2, 1 + 2 * 2 / 14, 1, 1, 1, 1, 1],
}
BS_J, U0_J, U1_J, RELAY_J = (SLOT_S * sum(watts) for watts in DRAWS_W.values())
ANSWER = {
    "grants": [
        grant(1, "u0", "downlink", 11, 2, layers=2, feedback_slot=4),
        grant(3, "u0", "downlink", 5, 4, feedback_slot=9, retransmission="r", reserved_mcs=29),
        grant(9, "u1", "uplink", 5, 0.1, relay=0, control_slot=1),
    ],
    "services": [
        {"id": "a", "downlink_bits": 7000, "uplink_bits": 0},
        {"id": "b", "downlink_bits": 0, "uplink_bits": 900},
    ],
    "slots": [
        {"slot": slot, "direction": direction, "antenna_share": share}
        for slot, direction, share in [*SLOTS, (9, "uplink", 0.5)]
    ],
    "booked": [
        {"slot": 109, "kind": "feedback", "user": "u0", "antenna_share": 0.5},
        {"slot": 109, "kind": "uplink", "user": "u1", "relay": 0, "antenna_share": 0.5}
        | {"first_block": 10, "blocks": 10, "power_w": 0.1},
    ],
    "sleep": [
        {"node": "bs", "level": 0, "start_s": 0.001, "duration_s": 0.0005},
        {"node": "bs", "level": 0, "start_s": 0.0025, "duration_s": 0.002},
    ],
    "supply_j": {"bs": BS_J, "users": [U0_J, U1_J], "relays": [RELAY_J]},
    "forwarding_relays": [0],
    "unserved": [],
    "warnings": [],
}
ANSWER["supply_j"]["total"] = BS_J + U0_J + U1_J + RELAY_J
BOTH = {"request": REQUEST, "answer": ANSWER}
LATE_FEEDBACK = {"slot": 114, "kind": "feedback", "user": "u0"}
RELAY_SLEEP = {"node": "relay", "relay": 0, "level": 0, "start_s": 0.003, "duration_s": 0.002}


def test_the_answer_that_was_worked_out_by_hand_passes():
    assert_grants_hold(REQUEST, ANSWER)


@pytest.mark.parametrize(
    ("place", "value", "finding"),
    [
        ("answer.grants.2.slot", 8, "other direction"),
        ("answer.grants.0.first_block", 45, "not free"),
        ("request.carrier.reserved_blocks", [12], "not free"),
        ("request.carrier.signals", [signal("s", "downlink", 3, 5, 11)], "not free"),
        ("request.booked.0", REQUEST["booked"][0] | {"slot": 109, "blocks": 11}, "not free"),
        ("request.booked.0", REQUEST["booked"][0] | {"slot": 109, "user": "u1"}, "two grants"),
        ("answer.grants.1", ANSWER["grants"][0] | {"user": "u1"}, "used twice"),
        ("answer.grants.0.layers", 1, "wrong size"),
        ("answer.grants.0.layers", 3, "too many layers"),
        ("request.users.0.paths.0.downlink_layers", 1, "too many layers"),
        ("answer.grants.1.reserved_mcs", None, "derives another size"),
        ("answer.grants.1.reserved_mcs", 30, "derives another size"),
        ("request.retransmissions.0.layers", 2, "another block"),
        ("answer.grants.0.power_w", 4, "power out of range"),
        ("answer.grants.0.power_w", 1.9, "power out of range"),
        ("answer.grants.2.power_w", 0.13, "power out of range"),
        ("request.users.1.uplink_block_power_w", 0.011, "power out of range"),
        ("answer.grants.0.bler", 0.2, "above the target"),
        ("request.users.0.downlink_margin_db", 19, "target is missed"),
        ("request.carrier.control.k1", 4, "k1"),
        ("request.carrier.control.max_k1", 5, "k1"),
        ("request.carrier.control.max_k2", 7, "k2"),
        ("request.carrier.control.cces_per_slot", 1, "too many CCEs"),
        ("request.users.1.paths.0.downlink_sinr_db", [13], "aggregation level"),
        ("request.users.0.downlink_busy_processes", 1, "too many processes"),
        ("request.users.1.drx.offset_slot", 2, "does not listen"),
        ("answer.booked", ANSWER["booked"][:1], "not what was promised"),
        ("answer.booked.1.antenna_share", 1, "another share"),
        ("answer.slots", ANSWER["slots"][1:], "not where the base station works"),
        ("answer.slots.0.antenna_share", 0.5, "signal is muted"),
        ("answer.slots.3.antenna_share", 0.5, "booked share falls"),
        ("request.supply.bs.antenna_hold_slots", 2, "within its hold"),
        ("answer.sleep.0.start_s", 0.0002, "sleeps through work"),
        ("answer.sleep.1.start_s", 0.002, "sleeps through work"),
        ("answer.sleep.1.duration_s", 0.0021, "sleeps through work"),
        ("answer.sleep.0", RELAY_SLEEP, "sleeps through work"),
        ("request.carrier.signals.0.period_slots", 5, "not where the base station works"),
        ("answer.sleep.0", ANSWER["sleep"][1], "two sleeps at once"),
        ("answer.sleep.0.duration_s", 0.0004, "too short"),
        ("request.supply.bs.max_sleep_s", 0.001, "too long"),
        ("answer.sleep.0", ANSWER["sleep"][0] | {"node": "user", "user": "u1"}, "in DRX"),
        ("request.asleep", [{"node": "bs", "level": 0, "for_s": 0.0006}], "still asleep"),
        ("request.asleep", [{"node": "bs", "level": 0, "for_s": 0.0005}], "signal_in_sleep"),
        ("answer.forwarding_relays", [], "nobody forwards"),
        ("answer.services.0.downlink_bits", ANSWER["grants"][0]["block_bits"], "the grants carry"),
        ("answer.services.1.uplink_bits", 901, "than wait"),
        ("answer.services.1.uplink_bits", 0, "padding"),
        ("request.services.0.downlink.age_s", [0.099], "silent miss"),
        ("answer.warnings", [{"code": "retransmission_not_placed"}], "on repeats"),
        ("request.carrier.signals.0.symbols", 8, "wrong energy"),
        ("request.carrier.control.symbols", 1, "wrong energy"),
    ],
)
def test_a_planted_fault_is_found(place, value, finding):
    with pytest.raises(AssertionError, match=finding):
        assert_grants_hold(**changed(place, value, BOTH))


def test_a_sleep_across_a_later_frames_signal_is_found():
    signals = [*REQUEST["carrier"]["signals"], signal("paging", "downlink", 107, None, 4)]
    with pytest.raises(AssertionError, match="sleeps through a signal"):
        assert_grants_hold(changed("carrier.signals", signals, REQUEST), ANSWER)


def test_feedback_that_overtakes_a_booked_one_is_found():
    request = REQUEST | {"booked": [*REQUEST["booked"], LATE_FEEDBACK]}
    slots = [*ANSWER["slots"], {"slot": 14, "direction": "uplink", "antenna_share": 1}]
    with pytest.raises(AssertionError, match="feedback out of order"):
        assert_grants_hold(request, ANSWER | {"slots": slots})


@pytest.mark.parametrize(
    ("later", "share", "finding"),
    [
        (grant(0, "u0", "downlink", 5, 4, feedback_slot=7), 1, "sleeps at work"),
        (grant(2, "u0", "uplink", 5, 0.1), 1, "used twice"),
        (grant(4, "u0", "downlink", 5, 4, feedback_slot=7), 0.25, "share falls"),
        (grant(3, "u1", "downlink", 5, 4, relay=0, feedback_slot=7), 1, "does not listen"),
        (grant(7, "u1", "uplink", 5, 0.1, relay=0, control_slot=4), 1, "too many processes"),
    ],
)
def test_a_frame_that_forgets_the_last_one_is_found(later, share, finding):
    timeline = Timeline()
    timeline.follow(REQUEST, ANSWER, 100)
    request = clocked(REQUEST | {"booked": []}, first_slot=107, control={"harq_processes": 1})
    slots = [{"slot": 2, "direction": "uplink", "antenna_share": share}]
    with pytest.raises(AssertionError, match=finding):
        timeline.follow(request, {"grants": [later], "slots": slots}, 107)


def test_the_drawn_channel_of_one_block_is_rayleighs():
    """10 dB above the threshold, 1 - exp(-1/10) of its gains fall below it."""
    bits = nr.block_bits(2, 11, 1)
    request = cell([[path(0)]], [], "D", 50)
    one = {
        "blocks": 1,
        "block_bits": bits,
        "power_w": 0.4 * 10 * nr.needed_snr(2, 11, bits, 144, 0.5),
    }
    lost = drawn_error_rate(Frame(request), grant(0, "u0", "downlink", 11, 0) | one)
    assert lost == pytest.approx(0.095, abs=0.02)

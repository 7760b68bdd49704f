"""Fields that contradict each other are refused by name. What a running sleep spoils is told."""

import pytest

from tests.standard.cells import (
    ANTENNAS,
    SIGNALS,
    SUPPLY,
    cell,
    clocked,
    due,
    grants,
    signal,
    taken,
    with_bs,
)
from tests.support import changed, codes, refusal

PLAIN = cell([15], [due("s", 0, 900)], supply=SUPPLY)
FULL = clocked(PLAIN, first_slot=40, signals=SIGNALS, control={})
DRX = {"cycle_slots": 20, "on_slots": 4}
FEEDBACK = {"slot": 44, "kind": "feedback", "user": "u0", "antenna_share": 1}
UPLINK = FEEDBACK | {"kind": "uplink", "first_block": 20, "blocks": 5, "power_w": 0.1}


def assert_refused(request, *words):
    problem = refusal(request, "grants")
    assert problem["status"] == 422
    assert all(word in "{path}: {message}".format(**problem["errors"][0]) for word in words)


@pytest.mark.parametrize(
    ("place", "value", "words"),
    [
        ("carrier.pattern", "DDDSU", ["pattern", "first_slot"]),
        ("carrier.signals", SIGNALS, ["signals", "first_slot"]),
        ("carrier.control", {}, ["control", "first_slot"]),
        ("users.0.drx", DRX, ["drx", "first_slot"]),
        ("booked", [FEEDBACK], ["booked", "first_slot"]),
        ("supply", with_bs(antennas=ANTENNAS, antenna_hold_slots=4), ["hold_slots", "first_slot"]),
    ],
)
def test_what_needs_the_slot_clock_is_refused_without_it(place, value, words):
    assert_refused(changed(place, value, PLAIN), *words)


@pytest.mark.parametrize(
    ("place", "value"),
    [("carrier.signals", SIGNALS), ("carrier.control", {}), ("users.0.drx", DRX)],
)
def test_what_needs_the_pattern_is_refused_without_it(place, value):
    request = changed(place, value, changed("carrier.first_slot", 0, PLAIN))
    assert_refused(request, place.split(".")[-1], "pattern")


@pytest.mark.parametrize(
    ("place", "value", "words"),
    [
        ("carrier.first_slot", 41, ["slots", "pattern"]),
        ("carrier.slots", "DDDSD", ["slots", "pattern"]),
        ("carrier.pattern", "DDXSU", ["carrier.pattern", "letters"]),
        ("carrier.signals.0.slot", 4, ["carrier.signals[0]", "downlink"]),
        ("carrier.signals.2.slot", 3, ["carrier.signals[2]", "uplink"]),
        ("carrier.signals.0.period_slots", 42, ["carrier.signals[0]", "downlink"]),
        ("carrier.signals.1.first_block", 30, ["carrier.signals[1]", "block"]),
        ("carrier.signals", SIGNALS * 100, ["carrier.signals", "at most"]),
        ("carrier.control", {"k1": 5, "max_k1": 4}, ["carrier.control", "k1"]),
        ("carrier.control", {"k2": 5, "max_k2": 4}, ["carrier.control", "k2"]),
        ("carrier.power_range_by_modulation_db", [6, 3], ["by_modulation_db", "four"]),
        ("carrier.uplink_backoff_by_modulation_db", [1] * 5, ["by_modulation_db", "at most"]),
        ("users.0.drx", DRX | {"on_slots": 21}, ["users[0].drx", "cycle"]),
        ("users.0.slice", "gold", ["users[0].slice"]),
        ("users.0.paths.0.downlink_layers", 5, ["downlink_layers", "at most 4"]),
        ("slices", [{"id": "a"}, {"id": "a"}], ["slices[1].id", "unique"]),
        ("slices", [{"id": "a", "min_share": 0.6, "max_share": 0.5}], ["slices[0]", "share"]),
        ("slices", [{"id": name, "min_share": 0.6} for name in "ab"], ["slices", "share"]),
        ("booked", [UPLINK | {"first_block": 49}], ["booked[0]", "block"]),
        ("booked", [FEEDBACK | {"kind": "uplink"}], ["booked[0]", "block"]),
        ("booked", [FEEDBACK] * 20_001, ["booked", "at most"]),
        ("supply.bs.antennas", ANTENNAS[:1] * 2, ["supply.bs.antennas", "share"]),
        ("supply.bs.antennas", [ANTENNAS[0] | {"send_w": 1}], ["supply.bs.antennas[0]", "idle_w"]),
        ("supply.relay.antennas", ANTENNAS, ["supply.relay.antennas"]),
    ],
)
def test_a_contradiction_is_refused_with_its_field_and_cause(place, value, words):
    assert_refused(changed(place, value, FULL), *words)


@pytest.mark.parametrize(("pattern", "control"), [("D", {}), ("DDDSU", {"k1": 0, "max_k1": 0})])
def test_control_without_a_slot_for_feedback_is_refused(pattern, control):
    assert_refused(clocked(PLAIN, pattern, control=control), "carrier.control", "feedback")


def test_slots_that_are_not_ours_need_not_agree_with_the_pattern():
    assert taken(grants(changed("carrier.slots", "D--SUD-DSU" * 2, FULL))) == {"s": 900}


@pytest.mark.parametrize(
    ("fields", "node", "code"),
    [
        ({"signals": [signal("ssb", "downlink", 2, 40, 20)]}, {"node": "bs"}, "signal_in_sleep"),
        ({"booked": [FEEDBACK]}, {"node": "bs"}, "booking_in_sleep"),
        ({"booked": [UPLINK]}, {"node": "user", "user": "u0"}, "booking_in_sleep"),
    ],
)
def test_work_in_a_running_sleep_gets_a_warning_and_the_frame_its_answer(fields, node, code):
    request = clocked(PLAIN, first_slot=40, control={}, signals=fields.get("signals", []))
    request |= {"booked": fields.get("booked", []), "asleep": [node | {"level": 0, "for_s": 0.003}]}
    answer = grants(request)
    assert (codes(answer["warnings"]), taken(answer)) == ([code], {"s": 900})


@pytest.mark.parametrize("booking", [UPLINK | {"user": "gone"}, UPLINK | {"slot": 39}])
def test_a_booking_that_has_passed_or_whose_user_has_left_is_no_error(booking):
    answer = grants(FULL | {"booked": [booking]})
    assert (answer["warnings"], taken(answer)) == ([], {"s": 900})

"""What the client carries by `carrier.first_slot`, against a server that answers by a script."""

import http.server
import json

import numpy as np
import pytest

import mtwf
from schemas.examples import GRANTS
from tests.servers import listening

# Frames of ten slots of 0.5 ms.
CARRIER = {"resource_blocks": 51, "subcarrier_spacing_hz": 30e3, "slots": "DDDSUDDDSU"}
SUPPLY = {"bs": {"send_w": 2, "receive_w": 2, "idle_w": 1}}
EMPTY = {"grants": [], "services": [], "unserved": [], "warnings": []}
EMPTY |= {"state": "s", "solve_time_s": 0, "stop_reason": "stalled"}
FEEDBACK = {"slot": 114, "kind": "feedback", "user": "near", "antenna_share": 0.5}
UPLINK = {"slot": 124, "kind": "uplink", "user": "left", "first_block": 0, "blocks": 4}
FIRST = {
    "booked": [FEEDBACK, UPLINK],
    "sleep": [
        {"node": "bs", "level": 0, "start_s": 0, "duration_s": 0.001},
        {"node": "bs", "level": 1, "start_s": 0.004, "duration_s": 0.003},
        {"node": "user", "user": "near", "level": 0, "start_s": 0.002, "duration_s": 0.015},
    ],
}


@pytest.fixture
def frame():
    """After FIRST at slot 100: asks for a frame, has it answered so, and gives what was sent."""
    sent, answers = [], []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            sent.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            if (answer := answers.pop()) is not None:
                self.send_response_only(200)
                self.end_headers()
                self.wfile.write(json.dumps(EMPTY | answer).encode())

    with listening(Handler) as listener, mtwf.connect(listener.address) as client:

        def ask(first_slot, answer=EMPTY, **fields):
            answers.append(answer)
            carrier = CARRIER | {"first_slot": first_slot}
            client.grants(**GRANTS | {"carrier": carrier, "supply": SUPPLY} | fields)
            sleeps_ms = {s["node"]: round(1e3 * s["for_s"], 6) for s in sent[-1].get("asleep", ())}
            return sleeps_ms, sent[-1].get("booked", [])

        assert ask(100, FIRST) == ({}, [])
        yield ask


@pytest.mark.parametrize(
    ("first_slot", "sleeps_ms", "booked"),
    [
        (110, {"bs": 2, "user": 12}, [FEEDBACK, UPLINK]),
        (np.int64(113), {"bs": 0.5, "user": 10.5}, [FEEDBACK, UPLINK]),
        (114.0, {"user": 10}, [FEEDBACK, UPLINK]),
        (115, {"user": 9.5}, [UPLINK]),
        (134, {}, []),
        (100, {}, []),  # The clock has gone back.
        (None, {"bs": 2, "user": 12}, []),
    ],
)
def test_sleeps_and_bookings_age_by_the_slots_that_have_passed(
    frame, first_slot, sleeps_ms, booked
):
    assert frame(first_slot) == (sleeps_ms, booked)


def test_a_frame_without_an_answer_counts_as_skipped(frame):
    with pytest.raises(mtwf.UnreachableError):
        frame(110, None)
    assert frame(120) == ({"user": 7}, [UPLINK])
    assert frame(130) == ({"user": 2}, [])


def test_an_answers_list_replaces_the_last_and_no_list_keeps_it(frame):
    frame(110)
    assert frame(120, {"booked": [FEEDBACK | {"slot": 134}]})[1] == [UPLINK]
    assert frame(130)[1] == [FEEDBACK | {"slot": 134}]


def test_a_booking_keeps_its_blocks_when_its_repeater_has_left(frame):
    frame(110, {"booked": [UPLINK | {"relay": 0}, FEEDBACK | {"slot": 124, "relay": 1}]})
    assert frame(120, relays=1)[1] == [UPLINK | {"relay": 0}, FEEDBACK | {"slot": 124}]


def test_the_callers_own_bookings_replace_the_clients(frame):
    own = UPLINK | {"slot": 129}
    assert frame(110, booked=[mtwf.answers.Booked(**own)])[1] == [own]
    assert frame(120, booked=[])[1] == []


@pytest.mark.parametrize("first_slot", ["110", float("nan"), float("inf"), [110], 10**400, True])
def test_a_bad_first_slot_is_left_for_the_service_to_name(first_slot):
    carrier = GRANTS["carrier"] | {"first_slot": first_slot}
    with mtwf.connect(in_process=True) as client, pytest.raises(mtwf.RefusalError) as caught:
        client.grants(**GRANTS | {"carrier": carrier})
    assert list(caught.value.errors) == ["carrier.first_slot"]


def test_the_real_service_keeps_its_bookings_across_a_skipped_frame():
    """The uplink slot of DDDSU is granted in slot 0, and its blocks must not be granted again."""
    carrier = CARRIER | {"slots": "D", "pattern": "DDDSU"}
    users = [{"id": name, "paths": [{"downlink_cqi": 12, "uplink_sinr_db": 20}]} for name in "ab"]

    def blocks_in_slot_4(client, first_slot, user):
        waiting = [{"id": "s", "user": user, "uplink": {"bits": 1e7, "age_s": 0}}]
        clock = {"first_slot": first_slot, "control": {"k2": 4 - first_slot}}
        frame = {"carrier": carrier | clock, "radio": GRANTS["radio"]}
        answer = client.grants(**frame, users=users, services=waiting)
        return sum(grant.blocks for grant in answer.grants if first_slot + grant.slot == 4)

    with mtwf.connect(in_process=True) as client, mtwf.connect(in_process=True) as forgetful:
        first = blocks_in_slot_4(client, 0, "a")
        assert first + blocks_in_slot_4(forgetful, 2, "b") > 51
        assert first + blocks_in_slot_4(client, 2, "b") <= 51
        assert ("a", 4) in {(booking["user"], booking["slot"]) for booking in client.booked}

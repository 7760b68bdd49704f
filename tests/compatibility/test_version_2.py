"""The frame and the comparison of release abfe52a still open, and are still written."""

import json

import mtwf
from schemas.responses import ScheduleResponse
from service.cli.main import main
from tests.compatibility.releases import V2, assert_keeps, shape, stored
from tests.support import codes, schedule

REQUEST, ANSWER = stored(V2, "request"), stored(V2, "answer")
# The flags that wrote results.json.
COMPARISON = (
    "--preset lte --subcarriers 12 --relays 2 --traffic voice --frames 60 --modem "
    "--scheduler schedule round-robin"
)


def test_a_stored_request_gets_every_field_that_it_did(http):
    now = http.post("/schedule", json=REQUEST).json()
    assert_keeps(shape(now), shape(ANSWER))
    assert (now["unserved"], now["warnings"]) == ([], [])


def test_a_stored_state_is_never_refused_and_costs_no_due_bits():
    """A controller that outlives an upgrade sends it."""
    now = schedule(REQUEST, state=ANSWER["state"])
    video, _, call = now["services"]
    assert set(codes(now["warnings"])) <= {"state_ignored"}
    assert now["unserved"] == []
    assert video["downlink_bits"] >= 12000
    assert min(call["downlink_bits"], call["uplink_bits"]) >= 320


def test_a_stored_answer_opens(tmp_path):
    assert ScheduleResponse.model_validate(ANSWER).total_power_w == ANSWER["total_power_w"]
    users = mtwf.Schedule.from_wire(ANSWER, 8).user
    assert users.tolist() == ["near", "near", "near", "", "far", "", "near", "near"]
    files = [str(V2 / f"{name}.json") for name in ("request", "answer")]
    assert main(["plot", *files, "--output", str(tmp_path / "answer.png")]) == 0


def test_a_comparison_writes_every_field_that_it_did(server, tmp_path):
    flags = [*COMPARISON.split(), "--url", server.url, "--output", str(tmp_path)]
    assert main(["emulate", *flags]) == 0
    now, then = json.loads((tmp_path / "results.json").read_text()), stored(V2, "results")
    assert_keeps(shape(now), shape(then))
    for run, stored_run in zip(now["schedulers"], then["schedulers"], strict=True):
        assert run["scheduler"] == stored_run["scheduler"]
        assert set(stored_run) <= set(run)  # Those that are null too.
        assert_keeps(shape(run), shape(stored_run))

"""The NR frame, supply, comparison and sweep of release 136b865 still open, and are still written.

Which slots and blocks a grant gets may change. Its fields, their meanings and the due bits may not.
"""

import csv
import json
import shutil

import pytest

import mtwf
from mtwf import lab
from schemas.grants import GrantsResponse
from schemas.responses import ScheduleResponse
from service.cli.main import main
from tests.compatibility.releases import V2, V3, assert_keeps, shape, stored
from tests.oracles import nr
from tests.support import codes, schedule

REQUEST, ANSWER = stored(V3, "request"), stored(V3, "answer")
DUE_BITS = {
    ("game", "downlink"): 800,
    ("map", "downlink"): 12000,
    ("call", "uplink"): 320,
    ("feed", "uplink"): 3000,
}
# The flags that wrote results.json and sweep/.
CELL = ["--preset=nr", "--users=2", "--frames=20", f"--supply={V3 / 'supply.json'}"]
CELL += ["--traffic", "voice", "gaming"]
SWEEP = ["--scheduler", "cell-dtx", "--vary", "relays", "2", "--seeds", "2"]


def fields_of(entries):
    """Those that any of them has, since some are left out where they do not apply."""
    return {name: kind for entry in entries for name, kind in shape(entry).items()}


def table(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_stored_request_gets_every_field_that_it_did(http):
    now, lists = http.post("/grants", json=REQUEST).json(), ("grants", "sleep")
    assert_keeps(shape(now), shape({k: v for k, v in ANSWER.items() if k not in lists}))
    for name in lists:
        assert_keeps(fields_of(now[name]), fields_of(ANSWER[name]))
    assert now["warnings"] == []


@pytest.mark.parametrize("options", [{}, {"state": ANSWER["state"]}])
def test_due_bits_go_and_a_stored_state_is_never_refused(http, options):
    now = http.post("/grants", json=REQUEST | {"options": options}).json()
    taken = {service["id"]: service for service in now["services"]}
    assert set(codes(now["warnings"])) <= {"state_ignored"}
    assert [(flow["service"], flow["cause"]) for flow in now["unserved"]] == [("alarm", "no_link")]
    for (service, direction), bits in DUE_BITS.items():
        assert taken[service][f"{direction}_bits"] >= bits


def test_a_grant_means_what_it_did(http):
    """A request of that release gets one layer, no headers, and slots within its frame."""
    now, carrier = http.post("/grants", json=REQUEST).json(), REQUEST["carrier"]
    (repeat,) = (grant for grant in now["grants"] if "retransmission" in grant)
    assert_keeps(repeat, {"retransmission": "car-3", "user": "car", "block_bits": 8192})
    for grant in now["grants"]:
        letter = carrier["slots"][grant["slot"]]
        assert letter in {"downlink": "DS", "uplink": "U"}[grant["direction"]]
        assert 0 <= grant["first_block"] <= carrier["resource_blocks"] - grant["blocks"]
        bits = nr.block_bits(2, grant["mcs"], grant["blocks"], 96 if letter == "S" else 144)
        assert grant is repeat or grant["block_bits"] == bits
    energy_j = now["supply_j"]
    nodes_j = [energy_j["bs"], *energy_j["users"], *energy_j["relays"]]
    assert energy_j["total"] == pytest.approx(sum(nodes_j))
    assert energy_j["relays"][2] == pytest.approx(0.05 * 0.005), "it sleeps through the frame"


def test_a_stored_answer_opens(tmp_path):
    assert GrantsResponse.model_validate(ANSWER).supply_j.total == ANSWER["supply_j"]["total"]
    assert mtwf.Grants.model_validate(ANSWER).grants[0].retransmission == "car-3"
    files = [str(V3 / f"{name}.json") for name in ("request", "answer")]
    assert main(["plot", *files, "--output", str(tmp_path / "answer.png")]) == 0


def test_the_command_answers_a_stored_request(capsys):
    assert main(["grants", str(V3 / "request.json"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out).keys() >= ANSWER.keys()


def test_a_schedule_on_a_supply_gets_every_field_that_it_did_and_draws_no_more():
    then, now = (
        stored(V3, "window"),
        schedule(stored(V2, "request") | {"supply": REQUEST["supply"]}),
    )
    assert ScheduleResponse.model_validate(then).active_s == then["active_s"]
    assert_keeps(shape(now), shape(then))
    assert now["supply_j"]["total"] <= 1.03 * then["supply_j"]["total"]


def test_a_comparison_on_a_stored_supply_writes_every_field_that_it_did(tmp_path):
    flags = ["--scheduler", "grants", "cell-dtx", "--output", str(tmp_path)]
    flags += ["--frames=60"]  # A kind of traffic has delays only once a packet of it has arrived.
    assert main(["emulate", *CELL, *flags]) == 0
    now, then = json.loads((tmp_path / "results.json").read_text()), stored(V3, "results")
    assert_keeps(shape(now), shape(then))
    for run, stored_run in zip(now["schedulers"], then["schedulers"], strict=True):
        assert run["scheduler"] == stored_run["scheduler"]
        assert set(stored_run) <= set(run)  # Those that are null too.
        assert_keeps(shape(run), shape(stored_run))


def test_the_lab_takes_a_supply_as_a_document_and_gives_the_rows_that_it_did():
    cell = {"preset": "nr", "users": 2, "traffic": ["voice", "gaming"], "frames": 20}
    found = lab.emulate(**cell, supply=stored(V3, "supply"), schedulers=["cell-dtx"])
    (row,) = found.rows()
    assert set(row) >= set(table(V3 / "sweep" / "runs.csv")[0]) - {"relays", "seed"}
    assert found.results["users"] == stored(V3, "results")["users"]


def test_a_sweep_ends_beside_a_stored_journal_and_writes_every_column_that_it_did(tmp_path):
    shutil.copy(V3 / "sweep" / "unfinished.jsonl", tmp_path)
    assert main(["sweep", *CELL, *SWEEP, "--output", str(tmp_path)]) == 0
    assert {path.name for path in tmp_path.iterdir()} >= {"runs.csv", "summary.csv", "sweep.png"}
    assert not (tmp_path / "unfinished.jsonl").exists()
    for name, key in (("runs.csv", "seed"), ("summary.csv", "figure")):
        now, then = table(tmp_path / name), table(V3 / "sweep" / name)
        assert set(now[0]) >= set(then[0])
        assert {row[key] for row in now} >= {row[key] for row in then}

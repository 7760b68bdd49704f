"""The reservation and the reports of release dad2e90 still open, and are still written."""

import csv
import json

import pytest

from schemas.requests import AllocateRequest
from schemas.responses import AllocateResponse
from service import operations
from service.cli.main import main
from service.settings import Limits
from tests.compatibility.releases import V1, assert_keeps, shape, stored


def test_a_stored_request_gets_as_good_an_answer(http):
    then, now = stored(V1, "answer"), http.post("/allocate", json=stored(V1, "request")).json()
    in_process = operations.allocate(
        AllocateRequest.model_validate(stored(V1, "request")), Limits()
    )
    assert_keeps(shape(now), shape(then))
    assert then["lower_bound_w"] <= now["total_power_w"] <= 1.001 * then["total_power_w"]
    assert in_process["total_power_w"] == now["total_power_w"]


def test_a_stored_answer_opens_and_scores_as_it_did(capsys, tmp_path):
    files = [str(V1 / f"{name}.json") for name in ("request", "answer")]
    then = AllocateResponse.model_validate(stored(V1, "answer"))
    assert main(["evaluate", files[0], "--answer", files[1], "--json"]) == 0
    now = json.loads(capsys.readouterr().out)
    assert now["feasible"]
    assert now["total_power_w"] == pytest.approx(then.total_power_w, rel=1e-12)
    assert main(["plot", *files, "--output", str(tmp_path / "answer.png")]) == 0


def test_the_emulator_writes_every_field_that_it_did(server, tmp_path):
    flags = ["--frames=3", "--laps=2000", "--url", server.url, "--output", str(tmp_path)]
    assert main(["emulate", str(V1 / "request.json"), *flags]) == 0
    now, then = json.loads((tmp_path / "results.json").read_text()), stored(V1, "results")
    assert_keeps(shape(now), shape(then))
    # From the second frame on, that release wrongly faded the links that stand still.
    power_w = then["runs"][0]["frame_power_w"][0]
    assert now["runs"][0]["frame_power_w"][0] == pytest.approx(power_w, rel=0.01)


def test_the_study_writes_every_column_that_it_did(tmp_path):
    assert main(["study", "plc", "--quick", "--draws=2", "--output", str(tmp_path)]) == 0
    with (tmp_path / "plc.csv").open() as table:
        columns = next(csv.reader(table))
    released = stored(V1, "surface")["study_columns"]
    assert columns[: len(released)] == released

"""Release dad2e90 keeps working. It wrote the files in v1/, so never make them again."""

import csv
import importlib
import json
from pathlib import Path

import pytest

from schemas.requests import AllocateRequest
from schemas.responses import AllocateResponse
from service import operations
from service.cli.main import main
from service.settings import Limits
from tests.compatibility import surface

STORED = Path(__file__).parent / "v1"


def stored(name):
    return json.loads((STORED / f"{name}.json").read_text())


RELEASED = stored("surface")


def assert_keeps(now, then, path=""):
    """Objects and lists of choices may grow; all else stays."""
    if isinstance(then, dict):
        for name, value in then.items():
            assert name in now, f"{path} {name} is gone"
            assert_keeps(now[name], value, f"{path} {name}")
    elif isinstance(then, list):
        assert set(then) <= set(now), path
    else:
        assert now == then, path


def shape(value):
    """The fields of a JSON value, with the type of each."""
    if isinstance(value, list):
        return {"[]": shape(value[0])} if value else {}
    if isinstance(value, dict):
        return {name: shape(item) for name, item in value.items() if item is not None}
    return type(value).__name__


def test_routes_and_operation_ids(http):
    assert_keeps(surface.routes(http.get("/openapi.json").json()), RELEASED["routes"])


def test_schema_fields(http):
    fields = surface.schema_fields(http.get("/openapi.json").json())
    answers = set(RELEASED["python"]["schemas.responses"])
    models = {name.partition(".")[0] for name in RELEASED["fields"]}
    for name, field in fields.items():
        model, was_required = (
            name.partition(".")[0],
            RELEASED["fields"].get(name, {}).get("required"),
        )
        if model in models - answers:  # A request may need less than it did, never more.
            assert was_required or not field["required"], name
            field["required"] = was_required
    assert_keeps(fields, RELEASED["fields"])


@pytest.mark.parametrize("part", ["flags", "settings", "error_codes", "make_targets"])
def test_the_command_and_its_surroundings(part):
    assert_keeps(getattr(surface, part)(), RELEASED[part])


def test_metrics(http):
    http.post("/allocate", json=stored("request"))
    assert_keeps(surface.metrics(http.get("/metrics").text), RELEASED["metrics"])


@pytest.mark.parametrize("module", RELEASED["python"])
def test_python_names(module):
    assert set(RELEASED["python"][module]) <= set(dir(importlib.import_module(module)))


def test_a_stored_request_gets_as_good_an_answer(http):
    then, now = stored("answer"), http.post("/allocate", json=stored("request")).json()
    in_process = operations.allocate(AllocateRequest.model_validate(stored("request")), Limits())
    assert_keeps(shape(now), shape(then))
    assert then["lower_bound_w"] <= now["total_power_w"] <= 1.001 * then["total_power_w"]
    assert in_process["total_power_w"] == now["total_power_w"]


def test_a_stored_answer_opens_and_scores_as_it_did(capsys, tmp_path):
    files = [str(STORED / f"{name}.json") for name in ("request", "answer")]
    then = AllocateResponse.model_validate(stored("answer"))
    assert main(["evaluate", files[0], "--answer", files[1], "--json"]) == 0
    now = json.loads(capsys.readouterr().out)
    assert now["feasible"]
    assert now["total_power_w"] == pytest.approx(then.total_power_w, rel=1e-12)
    assert main(["plot", *files, "--output", str(tmp_path / "answer.png")]) == 0


def test_the_emulator_writes_every_field_that_it_did(server, tmp_path):
    flags = ["--frames=3", "--laps=2000", "--url", server.url, "--output", str(tmp_path)]
    assert main(["emulate", str(STORED / "request.json"), *flags]) == 0
    now, then = json.loads((tmp_path / "results.json").read_text()), stored("results")
    assert_keeps(shape(now), shape(then))
    power_w = then["runs"][0]["frame_power_w"]
    assert now["runs"][0]["frame_power_w"] == pytest.approx(power_w, rel=0.01)


def test_the_study_writes_every_column_that_it_did(tmp_path):
    assert main(["study", "plc", "--quick", "--draws=2", "--output", str(tmp_path)]) == 0
    with (tmp_path / "plc.csv").open() as table:
        columns = next(csv.reader(table))
    assert columns[: len(RELEASED["study_columns"])] == RELEASED["study_columns"]

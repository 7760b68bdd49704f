"""Every route, field, flag, setting and name of a release is still there, as it was."""

import importlib

import pytest

from schemas import responses
from tests.compatibility import surface
from tests.compatibility.releases import V1, assert_keeps, released_surface, stored

RELEASED = released_surface()
ANSWERS = {*dir(responses), "GrantsResponse", "SlotGrant"}


def test_routes_and_operation_ids(http):
    assert_keeps(surface.routes(http.get("/openapi.json").json()), RELEASED["routes"])


def test_schema_fields(http):
    fields = surface.schema_fields(http.get("/openapi.json").json())
    models = {name.partition(".")[0] for name in RELEASED["fields"]}
    for name, field in fields.items():
        model, was_required = (
            name.partition(".")[0],
            RELEASED["fields"].get(name, {}).get("required"),
        )
        if model in models - ANSWERS:  # A request may need less than it did, never more.
            assert was_required or not field["required"], name
            field["required"] = was_required
    assert_keeps(fields, RELEASED["fields"])


def test_the_enums_of_answers_gain_no_values(http):
    """Some generated clients fail on one. `algorithm` only repeats what the caller asked for."""
    fields = surface.schema_fields(http.get("/openapi.json").json())
    for name, field in RELEASED["fields"].items():
        if name.partition(".")[0] in ANSWERS and name != "AllocateResponse.algorithm":
            assert set(fields[name].get("enum", ())) == set(field.get("enum", ())), name


@pytest.mark.parametrize("part", ["flags", "settings", "error_codes", "make_targets", "lab"])
def test_the_command_and_its_surroundings(part):
    assert_keeps(getattr(surface, part)(), RELEASED[part])


def test_metrics(http):
    http.post("/allocate", json=stored(V1, "request"))
    assert_keeps(surface.metrics(http.get("/metrics").text), RELEASED["metrics"])


@pytest.mark.parametrize("module", RELEASED["python"])
def test_python_names(module):
    assert set(RELEASED["python"][module]) <= set(dir(importlib.import_module(module)))


def test_the_package():
    now = surface.package()
    for call in ("Client.allocate", "Client.evaluate", "Client.schedule", "Client.grants"):
        for name, keyword in now[call].items():  # A call may need less than it did, never more.
            was_required = RELEASED["package"][call].get(name, {}).get("required")
            assert was_required or not keyword["required"], f"{call} {name}"
            keyword["required"] = was_required
    assert_keeps(now, RELEASED["package"])

import json
import subprocess
import sys

import pytest

from tests.support import ROOT

DOCUMENT = json.loads((ROOT / "schemas/openapi.json").read_text(encoding="utf-8"))
UNIT_BY_SUFFIX = {
    "_dbm_hz": "dBm/Hz",
    "_rate_hz": "per second",
    "_hz": "Hz",
    "_w": "in W",
    "_s": "in s",
    "_bps": "bit/s",
    "_db": "dB",
    "_bits": "bits",
    "_bit_per_j": "bit/J",
}


def parts(value):
    """Every object within, and within those that it refers to."""
    if isinstance(value, dict):
        yield value
        if "$ref" in value:
            yield from parts(DOCUMENT["components"]["schemas"][value["$ref"].rpartition("/")[2]])
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from parts(item)


def test_the_committed_document_is_current(http):
    assert http.get("/openapi.json").json() == DOCUMENT, "run `make openapi`"


def test_every_field_is_described_with_its_unit():
    for schema in DOCUMENT["components"]["schemas"].values():
        for name, field in schema["properties"].items():
            unit = next((u for suffix, u in UNIT_BY_SUFFIX.items() if name.endswith(suffix)), "")
            assert field["description"], name
            assert unit in field["description"], name


@pytest.mark.parametrize("keyword", ["anyOf", "oneOf", "prefixItems", '"null"', "ValidationError"])
def test_nothing_that_generators_stumble_on(keyword):
    assert keyword not in json.dumps(DOCUMENT)


@pytest.mark.parametrize(
    ("model", "released"),
    [
        ("AllocateRequest", "bandwidth_hz noise channels services queue_model radio options"),
        ("EvaluateRequest", "bandwidth_hz noise channels services subcarriers queue_model radio"),
        ("Channels", "bs_relay unit user_relay users"),
        ("User", "id user_relay max_power_w"),
        ("Service", "id user max_delay_s delay_percentile downlink uplink"),
    ],
)
def test_generated_clients_keep_their_order_of_arguments(model, released):
    schema = DOCUMENT["components"]["schemas"][model]
    arguments = sorted(
        schema["properties"], key=lambda name: name not in schema.get("required", ())
    )
    assert arguments[: len(released.split())] == released.split()


def test_every_number_has_64_bits():
    numbers = [part for part in parts(DOCUMENT["components"]) if part.get("type") == "number"]
    assert {number.get("format") for number in numbers} == {"double"}


@pytest.mark.parametrize(("side", "is_open"), [("requestBody", False), ("responses", True)])
def test_answers_are_open_to_new_fields_and_requests_are_not(side, is_open):
    sides = [op.get(side) for path in DOCUMENT["paths"].values() for op in path.values()]
    models = [part for part in parts(sides) if "properties" in part]
    assert {model.get("additionalProperties") for model in models} == {is_open}


def test_the_least_percentile_is_the_true_one():
    field = DOCUMENT["components"]["schemas"]["Service"]["properties"]["delay_percentile"]
    assert (field["minimum"], field["exclusiveMaximum"]) == (1, 100)


def test_operation_ids_are_plain():
    ids = [op["operationId"] for path in DOCUMENT["paths"].values() for op in path.values()]
    assert ids[:3] == ["allocate", "evaluate", "allocate_batch"]


@pytest.mark.parametrize(
    "path", ["/allocate", "/evaluate", "/allocate/batch", "/schedule", "/grants"]
)
def test_the_examples_run_as_they_stand(http, path):
    content = DOCUMENT["paths"][path]["post"]["requestBody"]["content"]
    response = http.post(path, json=content["application/json"]["example"])
    assert response.status_code == 200
    assert (
        '"unserved":[]' if path in ("/schedule", "/grants") else '"feasible":true'
    ) in response.text
    assert "null" not in response.text
    assert '"error"' not in response.text


def test_schemathesis_finds_no_server_error_and_no_answer_outside_the_schema(server, tmp_path):
    checks = "not_a_server_error,status_code_conformance,content_type_conformance"
    checks += ",response_headers_conformance,response_schema_conformance"
    command = [
        sys.executable,
        "-c",
        "from schemathesis.cli import schemathesis as run; run()",
        "run",
    ]
    command += [f"{server.url}/openapi.json", f"--checks={checks}", "--seed=1", "--max-examples=25"]
    command += ["--phases=examples,fuzzing", "--suppress-health-check=all", "--request-timeout=60"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout
    assert "Tested: 8" in result.stdout

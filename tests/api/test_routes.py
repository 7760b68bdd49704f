import json
import math
import re

import pytest

from schemas.examples import ALLOCATE
from schemas.responses import BatchResponse, Problem
from tests.support import ROOT, allocate, changed, example, scoring, timeless


@pytest.mark.parametrize("name", ["paper", "5g", "several-users"])
def test_the_examples_allocate_and_evaluate_confirms_them(http, name):
    request = example(name)
    answer = http.post("/allocate", json=request).json()
    score = http.post("/evaluate", json=scoring(request, answer["subcarriers"])).json()

    assert timeless(answer) == timeless(allocate(request))
    assert score.items() <= answer.items()
    assert answer["feasible"] == (name != "paper")


def test_the_example_to_evaluate(http):
    response = http.post("/evaluate", content=(ROOT / "examples/evaluate.json").read_bytes())
    assert response.json()["feasible"]


@pytest.mark.parametrize(
    ("method", "path", "body", "status", "code"),
    [
        ("POST", "/allocate", "{", 400, "malformed_json"),
        ("POST", "/allocate", '{"bandwidth_hz": NaN}', 422, "invalid_request"),
        ("POST", "/evaluate", "[]", 422, "invalid_request"),
        ("POST", "/allocate/batch", '{"request": []}', 422, "invalid_request"),
        ("POST", "/allocate/batch", '{"requests": 7}', 422, "invalid_request"),
        ("GET", "/allocate", None, 405, "method_not_allowed"),
        ("GET", "/nowhere", None, 404, "not_found"),
    ],
)
def test_errors_are_problem_documents(http, method, path, body, status, code):
    response = http.request(method, path, content=body)
    problem = Problem.model_validate(response.json())
    assert response.headers["content-type"] == "application/problem+json"
    assert (response.status_code, problem.status, problem.code) == (status, status, code)


def test_one_bad_item_does_not_fail_a_batch(http):
    dead_link = changed("channels.bs_relay.0.0", -math.inf)
    requests = [
        ALLOCATE,
        changed("noise", {}),
        dead_link,
        None,
        changed("radio.bs_max_power_w", 1e-9),
    ]
    response = http.post("/allocate/batch", content=json.dumps({"requests": requests}))
    results = response.json()["results"]

    BatchResponse.model_validate(response.json())
    errors = [item.get("error", {}).get("code") for item in results]
    assert errors == [None, "invalid_request", None, "invalid_request", "infeasible"]
    assert timeless(results[2]["result"]) == timeless(allocate(dead_link))


def test_the_docs_page_loads_nothing_from_elsewhere(http):
    sources = re.findall(r'(?:src|href)="([^"]+)"', http.get("/docs").text)
    assert len(sources) >= 2
    for source in sources:
        assert re.fullmatch(r"\w[\w./-]+", source)  # Relative, so it holds under a prefix too.
        assert http.get(source).status_code == 200


def test_the_root_leads_to_the_docs(http):
    assert http.get("/").headers["location"] == "docs"
    assert http.get("/", follow_redirects=True).text == http.get("/docs").text


@pytest.mark.parametrize("path", ["/healthz", "/readyz", "/metrics", "/docs", "/openapi.json"])
def test_head_is_answered_as_get_is(http, path):
    head, get = http.head(path), http.get(path)
    assert (head.status_code, head.content) == (200, b"")
    assert head.headers["content-type"] == get.headers["content-type"]

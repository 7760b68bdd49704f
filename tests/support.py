"""Calls in this process, by the code that the workers run."""

import copy
import json
from pathlib import Path

import pytest

from schemas.examples import ALLOCATE
from schemas.responses import AllocateResponse, EvaluateResponse, ScheduleResponse
from service.client import LocalClient, RefusalError
from tests.oracles.forward import assert_schedule_holds

ROOT = Path(__file__).parent.parent
PAPER_ALGORITHMS = ["mtwf", "ma", "mwf", "mga"]
ALGORITHMS = ["certified", *PAPER_ALGORITHMS]
BRIEF = {"population": 8, "generations": 4, "rate_generations": 3}


def with_options(request, **options):
    return request | {"options": request.get("options", {}) | options}


def allocate(request, **options):
    answer = LocalClient().post("allocate", json.dumps(with_options(request, **options)).encode())
    AllocateResponse.model_validate(answer)
    return answer


def schedule(request, **options):
    """The answer, once the forward equations have borne it out."""
    answer = LocalClient().post("schedule", json.dumps(with_options(request, **options)).encode())
    ScheduleResponse.model_validate(answer)
    assert_schedule_holds(request, answer)
    return answer


def attempt(request):
    """The answer and None, or None and the refusal's code."""
    try:
        return allocate(request), None
    except RefusalError as refused:
        return None, refused.problem["code"]


def scoring(request, rows):
    return {name: value for name, value in request.items() if name != "options"} | {
        "subcarriers": rows
    }


def evaluate(request, rows):
    answer = LocalClient().post("evaluate", json.dumps(scoring(request, rows)).encode())
    EvaluateResponse.model_validate(answer)
    return answer


def refusal(body, route="allocate"):
    with pytest.raises(RefusalError) as caught:
        LocalClient().post(route, body if isinstance(body, bytes) else json.dumps(body).encode())
    return caught.value.problem


def example(name):
    return json.loads((ROOT / "examples" / f"{name}.json").read_text())


def changed(path, value, request=ALLOCATE):
    """A copy of the request with one value set; `path` reads like "services.0.id"."""
    request = place = json.loads(json.dumps(request))
    *parents, last = (int(part) if part.isdigit() else part for part in path.split("."))
    for part in parents:
        place = place.setdefault(part, {}) if isinstance(place, dict) else place[part]
    place[last] = copy.deepcopy(value)
    return request


def timeless(answer):
    return {name: value for name, value in answer.items() if name != "solve_time_s"}


def codes(findings):
    return [finding["code"] for finding in findings]

"""The bodies and errors of the OpenAPI document, in the plain form that client generators like."""

import json
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue, models_json_schema
from pydantic_core import core_schema

from schemas import examples, grants, requests, responses, schedule
from service.api.bodies import body_timeout
from service.api.replies import NO_KEY, NO_WARM_WORKER, OUR_FAULT, PROBLEM_JSON
from service.errors import NotReadyError
from service.settings import Settings
from service.workers.admission import queue_full

DESCRIPTION = (
    "Tells a base-station controller which relay, which subcarriers and how much power each bursty "
    "service should get, so that every delay target holds at the least energy. Units are SI, "
    "indices count from 0, and a request may send null for an optional field."
)
REFERENCE = "#/components/schemas/{model}"
BODIES: dict[str, tuple[type[BaseModel], type[BaseModel], dict[str, Any]]] = {
    "/allocate": (requests.AllocateRequest, responses.AllocateResponse, examples.ALLOCATE),
    "/evaluate": (requests.EvaluateRequest, responses.EvaluateResponse, examples.EVALUATE),
    "/allocate/batch": (requests.BatchRequest, responses.BatchResponse, examples.BATCH),
    "/schedule": (schedule.ScheduleRequest, responses.ScheduleResponse, examples.SCHEDULE),
    "/grants": (grants.GrantsRequest, grants.GrantsResponse, examples.GRANTS),
}
# Written by service.lab.example_answers, since the server process does not load the solver.
RECORDED_ANSWERS = Path(__file__).with_name("example_answers.json")
ERRORS = {
    "400": "malformed_json",
    "401": "unauthorized",
    "408": "body_timeout",
    "413": "too_large",
    "415": "unsupported_encoding",
    "422": "invalid_request, infeasible (proved) or no_allocation_found (not proved)",
    "500": "internal_error",
    "503": "overloaded, worker_lost, not_ready or, for a frame with drop_if_late, too_late",
}


class _PlainSchemas(GenerateJsonSchema):
    """An optional field is simply not required: no union with null, and no null default."""

    def nullable_schema(self, schema: core_schema.NullableSchema) -> JsonSchemaValue:
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: core_schema.WithDefaultSchema) -> JsonSchemaValue:
        described = super().default_schema(schema)
        if described.get("default") is None:
            described.pop("default", None)
        return described

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def model_schema(self, schema: core_schema.ModelSchema) -> JsonSchemaValue:
        described = super().model_schema(schema)
        if self.mode == "serialization":  # Answers may gain fields; Go's generator must be told.
            described["additionalProperties"] = True
        return described

    def float_schema(self, schema: core_schema.FloatSchema) -> JsonSchemaValue:
        """Without a format, Go's generators choose 32 bits."""
        return super().float_schema(schema) | {"format": "double"}


def complete_document(document: dict[str, Any]) -> None:
    """Add, in place, what FastAPI cannot know of routes that take their bodies unparsed."""
    answers: list[type[BaseModel]] = [responses.Problem, responses.Health]
    answers += [body[1] for body in BODIES.values()]
    _, schemas = models_json_schema(
        [(body[0], "validation") for body in BODIES.values()]
        + [(model, "serialization") for model in answers],
        ref_template=REFERENCE,
        schema_generator=_PlainSchemas,
    )
    bearer = {"type": "http", "scheme": "bearer", "description": "Only where MTWF_API_KEY is set."}
    document["components"] = {"schemas": schemas["$defs"], "securitySchemes": {"apiKey": bearer}}

    paths, shown = document["paths"], _example_answers()
    for path, (request, response, example) in BODIES.items():
        content = {"application/json": {"schema": _reference(request), "example": example}}
        answer = {"application/json": {"schema": _reference(response)} | shown.get(path, {})}
        paths[path]["post"] |= {
            "requestBody": {"required": True, "content": content},
            "responses": {"200": {"description": "The answer.", "content": answer}}
            | _errors(shown, *ERRORS),
            "security": [{"apiKey": []}, {}],
        }
    for path in ("/healthz", "/readyz"):
        paths[path]["get"]["responses"]["200"]["content"]["application/json"] |= shown["health"]
    paths["/readyz"]["get"]["responses"] |= _errors({"503": shown["not_ready"]}, "503")
    text = {
        "description": "The metrics.",
        "content": {"text/plain": {"schema": {"type": "string"}}},
    }
    paths["/metrics"]["get"] |= {
        "responses": {"200": text} | _errors(shown, "401"),
        "security": [{"apiKey": []}, {}],
    }


def _reference(model: type[BaseModel]) -> dict[str, str]:
    return {"$ref": REFERENCE.format(model=model.__name__)}


def _example_answers() -> dict[str, dict[str, Any]]:
    defaults = Settings.model_construct()
    refusals = NO_KEY, body_timeout(defaults), OUR_FAULT, queue_full(defaults)
    answers = json.loads(RECORDED_ANSWERS.read_bytes())
    answers |= {str(refusal.status): refusal.to_problem() for refusal in refusals}
    answers["not_ready"] = NotReadyError(NO_WARM_WORKER).to_problem()
    answers["health"] = responses.Health(status="ok", workers_ready=2).model_dump()
    return {name: {"example": answer} for name, answer in answers.items()}


def _errors(shown: dict[str, dict[str, Any]], *statuses: str) -> dict[str, Any]:
    schema = {"schema": _reference(responses.Problem)}
    errors: dict[str, Any] = {
        s: {"description": ERRORS[s], "content": {PROBLEM_JSON: schema | shown.get(s, {})}}
        for s in statuses
    }
    if "503" in errors:
        wait = {
            "description": "When to try again, in s. Not with too_late.",
            "schema": {"type": "integer"},
        }
        errors["503"]["headers"] = {"Retry-After": wait}
    return errors

"""Validation whose errors name the field and the cause, and echo next to nothing of the input."""

import difflib
import typing
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from service.errors import FieldFault, InvalidRequestError

Model = TypeVar("Model", bound=BaseModel)
Location = tuple[int | str, ...]

EXCERPT_LENGTH = 40
ROUTE_BY_FIELD = {
    "subcarriers": "/evaluate",
    "options": "/allocate",
    "queue_model": "/allocate",
    "frame_s": "/schedule",
    "modem": "/schedule",
    "carrier": "/grants",
    "retransmissions": "/grants",
}
MATRIX_FIELDS = {"bs_relay", "user_relay"}
COMPLEX_HINT = (
    "complex gains are not accepted; send real numbers: |h|², or |h| with unit 'amplitude'"
)
EXPECTED = {
    "float_type": "a number",
    "int_type": "a whole number",
    "string_type": "a string",
    "bool_type": "true or false",
    "list_type": "a list",
    "model_type": "an object",
}
BOUNDS = {
    "greater_than": "above",
    "greater_than_equal": "at least",
    "less_than": "below",
    "less_than_equal": "at most",
}


def validate(model: type[Model], document: Any) -> Model:
    try:
        return model.model_validate(document)
    except ValidationError as error:
        # An unknown field comes first, since it is often the cause of a missing one.
        details = sorted(
            error.errors(include_url=False), key=lambda d: d["type"] != "extra_forbidden"
        )
    raise InvalidRequestError.of([FieldFault(_path(d["loc"]), _cause(model, d)) for d in details])


def excerpt(value: Any) -> str:
    """A short, printable mention of a JSON value."""
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "an object"
    if value is None or isinstance(value, bool):
        return "null" if value is None else str(value).lower()
    if isinstance(value, int) and value.bit_length() > 64:
        return "a huge number"
    if isinstance(value, str) and len(value) > EXCERPT_LENGTH:
        value = value[:EXCERPT_LENGTH] + "…"
    return repr(value)


def nearest_name(name: str, known: list[str], *, cutoff: float) -> str | None:
    return next(iter(difflib.get_close_matches(name, known, n=1, cutoff=cutoff)), None)


def _path(location: Location) -> str:
    parts = []
    for part in location:
        if isinstance(part, int):
            parts.append(f"[{part}]")
        else:
            is_plain = part.isidentifier() and len(part) <= EXCERPT_LENGTH
            parts.append("." + (part if is_plain else excerpt(part)))
    return "".join(parts).removeprefix(".")


def _cause(model: type[BaseModel], detail: ErrorDetails) -> str:
    kind, location, value = detail["type"], detail["loc"], detail["input"]
    if kind == "extra_forbidden":
        return _unknown_field(model, location)
    if kind == "missing":
        return "is required"
    if kind == "float_type" and MATRIX_FIELDS.intersection(location):
        return _not_a_gain(value)
    if kind in EXPECTED:
        subject = "" if location else "the body "
        return f"{subject}must be {EXPECTED[kind]}, not {excerpt(value)}"
    if kind in BOUNDS:
        (bound,) = detail["ctx"].values()
        is_decibels = value < 0 and any(str(part).endswith("_w") for part in location)
        hint = "; is it in dBm? Send watts" if is_decibels else ""
        return f"must be {BOUNDS[kind]} {bound:g}, not {excerpt(value)}{hint}"
    if kind == "finite_number":
        return f"must be a finite number, not {'NaN' if value != value else 'infinity'}"
    if kind == "literal_error":
        return f"must be {detail['ctx']['expected']}, not {excerpt(value)}"
    return detail["msg"].removeprefix("Value error, ")


def _not_a_gain(value: Any) -> str:
    if value is None:
        return "is null; for a dead link send 0, or in dB -Infinity or -1000"
    if isinstance(value, list | dict) or str(value).rstrip(") ").endswith(("i", "j")):
        return f"is {excerpt(value)}, not a number; {COMPLEX_HINT}"
    return f"must be a number, not {excerpt(value)}"


def _unknown_field(model: type[BaseModel], location: Location) -> str:
    for part in location[:-1]:
        if isinstance(part, str):
            model = _model_within(model.model_fields[part].annotation) or model
    names = list(model.model_fields)
    name = str(location[-1])[:EXCERPT_LENGTH].lower()
    if name in ROUTE_BY_FIELD and len(location) == 1:
        return f"belongs to {ROUTE_BY_FIELD[name]}, not to this route"
    if nearest := nearest_name(name, names, cutoff=0.5):
        return f"is not a known field; did you mean {nearest}?"
    return f"is not a known field; the fields here are {', '.join(names)}"


def _model_within(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_within, typing.get_args(annotation))), None)

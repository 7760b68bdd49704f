"""A body to its request. A plain one takes a short way, on which Pydantic calls next to no Python.

The short way accepts only what the long way would, and with the same result. So every odd spelling,
and every error, is left to the long way.
"""

import contextlib
import dataclasses
import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

from pydantic import BaseModel, ValidationError
from pydantic_core import SchemaValidator, core_schema

from schemas.base import RESPELLINGS
from schemas.grants import GrantsRequest
from service.settings import Limits
from service.wire.decoding import decode_json, decode_plain_json
from service.wire.faults import validate

Model = TypeVar("Model", bound=BaseModel)
Schema = dict[str, Any]

LEFT_OUT = core_schema.no_info_after_validator_function(
    lambda _: None, core_schema.list_schema(max_length=0, strict=True)
)


def read_request(model: type[Model], body: bytes, limits: Limits) -> Model:
    return read_plain(model, body, limits) or validate(model, decode_json(body, limits))


def read_plain(model: type[Model], body: bytes, limits: Limits) -> Model | None:
    """None for a body that needs the long way. That of /grants has its fields, but no methods."""
    with contextlib.suppress(ValidationError):
        return cast(Model, _validator(model).validate_python(decode_plain_json(body, limits)))
    return None


@functools.cache
def _validator(model: type[BaseModel]) -> SchemaValidator:
    schema = _rewritten(model.__pydantic_core_schema__, _plain)
    if model is GrantsRequest:
        schema = _rewritten(schema, _as_dataclass)
    # Or Pydantic would take each model's own validator, whatever the schema says.
    return SchemaValidator(schema, _use_prebuilt=False)


def _rewritten(schema: Any, rewrite: Callable[[Schema], Any]) -> Any:
    """From the inside out."""
    if isinstance(schema, list):
        return [_rewritten(item, rewrite) for item in schema]
    if isinstance(schema, dict):
        return rewrite({key: _rewritten(value, rewrite) for key, value in schema.items()})
    return schema


def _plain(schema: Schema) -> Any:
    """Without the steps that only respell a value."""
    kind = schema.get("type")
    if kind == "function-before":
        function = schema["function"]["function"]
        if getattr(function, "__func__", function) in RESPELLINGS:
            return schema["schema"] | {k: schema[k] for k in schema.keys() & {"ref"}}
    if kind == "nullable":
        return schema["schema"]
    return _with_blanks(schema) if kind == "default" else schema


def _as_dataclass(schema: Schema) -> Any:
    """A frame has hundreds of objects. Plain ones are made and read in two thirds of the time."""
    if schema.get("type") != "model":
        return schema
    name, fields = schema["cls"].__name__, schema["schema"]["fields"]
    arguments = [core_schema.dataclass_field(key, field["schema"]) for key, field in fields.items()]
    return core_schema.dataclass_schema(
        dataclasses.make_dataclass(name, fields),
        core_schema.dataclass_args_schema(name, arguments, extra_behavior="forbid"),
        list(fields),
        config=schema["config"],
        strict=False,  # It comes as a dict. Its fields stay strict.
        ref=schema.get("ref"),
    )


def _with_blanks(field: Schema) -> Schema:
    """In an optional field, null and [] must give the default, or be refused."""
    inner = value = field["schema"]
    while inner["type"].startswith("function-"):
        inner = inner["schema"]
    is_none = field.get("default", ...) is None
    if inner["type"] == "list" and field.get("default_factory") is not list:
        inner["min_length"] = max(inner.get("min_length", 0), 1)
        if is_none:
            value = core_schema.union_schema([value, LEFT_OUT], mode="left_to_right")
    return field | {"schema": core_schema.nullable_schema(value) if is_none else value}

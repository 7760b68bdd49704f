"""What a program written against the project can rely on, as plain values."""

import argparse
import inspect
import re
import typing
from unittest import mock

from pydantic import BaseModel

import mtwf
import mtwf.answers
import mtwf.lab
from service import errors
from service.cli.main import main
from service.settings import Settings
from tests.support import ROOT

SCHEMA_KEYS = ("type", "$ref", "items", "default", "enum")


def routes(document):
    return {
        f"{method.upper()} {path}": {
            "id": operation["operationId"],
            "statuses": sorted(operation["responses"]),
        }
        for path, methods in document["paths"].items()
        for method, operation in methods.items()
    }


def schema_fields(document):
    return {
        f"{model}.{name}": {key: field[key] for key in SCHEMA_KEYS if key in field}
        | {"required": name in schema.get("required", ())}
        for model, schema in document["components"]["schemas"].items()
        for name, field in schema["properties"].items()
    }


def flags():
    def stop(parser, _):
        raise LookupError(parser)

    try:
        with mock.patch.object(argparse.ArgumentParser, "parse_args", stop):
            main([])
    except LookupError as stopped:
        commands = stopped.args[0]._subparsers._group_actions[0].choices
    return {
        f"{command} {name}": {"default": action.default, "choices": list(action.choices or ())}
        for command, parser in commands.items()
        for action in parser._actions
        for name in action.option_strings or [action.dest]
        if action.dest != "help"
    }


def settings():
    return {Settings.variable(name): f.default for name, f in Settings.model_fields.items()}


def error_codes():
    kinds = [kind for kind in vars(errors).values() if isinstance(kind, type)]
    return {kind.code: kind.status for kind in kinds if issubclass(kind, errors.MtwfError)}


def make_targets():
    return re.findall(r"^([a-z-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE)


def metrics(text):
    return dict(re.findall(r"^# TYPE (mtwf_\w+) (\w+)", text, re.MULTILINE))


def package():
    """Each name of `mtwf` and `mtwf.answers`, with its arguments or its attributes."""
    names = {name: getattr(mtwf, name) for name in mtwf.__all__}
    for name, kind in vars(mtwf.answers).items():
        if getattr(kind, "__module__", "") == "mtwf.answers" and not name.startswith("_"):
            names[f"answers.{name}"] = kind
    for name, method in inspect.getmembers(mtwf.Client, inspect.isfunction):
        if not name.startswith("_"):
            names[f"Client.{name}"] = method
    return {
        name: _arguments(value) if inspect.isfunction(value) else _attributes(value)
        for name, value in names.items()
        if not inspect.ismodule(value)
    }


def lab():
    """The same for `mtwf.lab`, whose further keywords are the commands' flags."""
    names = {name: getattr(mtwf.lab, name) for name in mtwf.lab.__all__}
    for kind in ("Emulation", "Sweep"):
        for name, method in inspect.getmembers(names[kind], inspect.isfunction):
            if not name.startswith("_"):
                names[f"{kind}.{name}"] = method
    return {
        name: _named_arguments(value) if inspect.isfunction(value) else {}
        for name, value in names.items()
    }


def _arguments(function):
    arguments = _named_arguments(function)
    for argument in inspect.signature(function).parameters.values():
        if argument.kind is argument.VAR_KEYWORD:
            (keywords,) = typing.get_args(argument.annotation)
            required = keywords.__required_keys__
            arguments |= {name: {"required": name in required} for name in keywords.__annotations__}
    return arguments


def _named_arguments(function):
    arguments = {}
    for place, (name, argument) in enumerate(inspect.signature(function).parameters.items()):
        if name != "self" and argument.kind is not argument.VAR_KEYWORD:
            arguments[name] = {} if argument.kind is argument.KEYWORD_ONLY else {"place": place}
            if argument.default is not argument.empty:
                arguments[name]["default"] = argument.default
    return arguments


def _attributes(kind):
    names = {*dir(kind), *getattr(kind, "model_fields", ())} - {*dir(BaseModel), *dir(Exception)}
    bases = [base.__name__ for base in kind.__mro__[1:-1] if base is not BaseModel]
    return {
        "attributes": sorted(name for name in names if not name.startswith("_")),
        "bases": [name for name in bases if not name.startswith("_")],
    }

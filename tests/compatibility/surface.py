"""What a program written against the project can rely on, as plain values."""

import argparse
import re
from unittest import mock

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

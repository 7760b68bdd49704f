"""Python's keywords as a command's flags, read by that command's own parser."""

import argparse
import difflib
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NoReturn

from service.cli.arguments import AddCommand
from service.errors import InvalidRequestError

SWITCH_WORDS = {"on": True, "off": False}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InvalidRequestError(message.removeprefix("argument "))


def parse_keywords(
    register: Callable[[AddCommand], None], keywords: Mapping[str, Any]
) -> argparse.Namespace:
    """None leaves a flag out, and a list gives it several values."""
    parser = _Parser(allow_abbrev=False, add_help=False)
    register(lambda _name, _summary: parser)
    actions = {action.dest: action for action in parser._actions}
    for name in keywords.keys() - actions.keys():
        near = difflib.get_close_matches(name, actions, 1)
        raise InvalidRequestError(
            f"there is no setting {name}" + (f"; is it {near[0]}?" if near else "")
        )
    flags, positionals = list[str](), list[str]()
    for name, action in actions.items():
        if (value := keywords.get(name)) is None:
            continue
        if not action.option_strings:
            positionals += _words(name, value, is_list=False)
        elif action.nargs == 0:
            if (is_on := SWITCH_WORDS.get(str(value), value)) not in (True, False):
                raise InvalidRequestError(f"{name} must be on or off, not {value!r}")
            flags += action.option_strings[-1:] if is_on else []
        elif action.nargs == "+":
            flags += [action.option_strings[-1], *_words(name, value, is_list=True)]
        else:
            flags.append(f"{action.option_strings[-1]}={_words(name, value, is_list=False)[0]}")
    return parser.parse_args([*flags, *(["--", *positionals] if positionals else [])])


def _words(name: str, value: Any, *, is_list: bool) -> list[str]:
    if isinstance(value, str | os.PathLike):
        return [os.fspath(value)]
    if not isinstance(value, Iterable):
        return [str(value)]
    if not is_list:
        raise InvalidRequestError(f"{name} takes one value, not a {type(value).__name__}")
    return [word for item in value for word in _words(name, item, is_list=False)]

"""What the commands share: reading their arguments, and printing."""

import argparse
import sys
from collections.abc import Callable
from typing import Any, TypeVar

from service.lab.experiments.flags import Flag, Spec, bounded, dashed
from service.lab.sources import note, read_bytes, read_object

__all__ = ["AddCommand", "add_flags", "bounded", "note", "read_bytes", "read_object", "show"]

AddCommand = Callable[[str, str], argparse.ArgumentParser]
AnySpec = TypeVar("AnySpec", bound=Spec)


def show(text: str) -> None:
    """Print, spelling out what the terminal's encoding lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)


def add_flags(
    parser: argparse.ArgumentParser, model: type[AnySpec], **defaults: str
) -> Callable[[argparse.Namespace], AnySpec]:
    """One for each field. Returns what makes the model from the parsed arguments."""
    flags = model.flags()
    parser.set_defaults(words={})
    for part in model.__mro__:
        group = parser.add_argument_group(part.__doc__)
        for name in [name for name in vars(part) if name in flags]:
            _add_flag(group, name, flags.pop(name), defaults.get(name, getattr(model, name)))
    return lambda options: model().with_keywords(defaults | options.words)


def _add_flag(group: argparse._ArgumentGroup, name: str, flag: Flag, default: Any) -> None:
    class Keep(argparse.Action):
        def __call__(self, _parser: Any, options: Any, words: Any, _flag: Any = None) -> None:
            if flag.gathers:
                words = options.words.get(name, []) + words
            options.words = options.words | {name: flag.reads is bool or words}

    def checked(word: str) -> str:
        flag.read(word)
        return word

    shape: dict[str, Any] = {"nargs": "?" if name == "file" else "+" if flag.is_list else None}
    if flag.reads is bool:
        shape = {"nargs": 0}
    elif callable(flag.reads):
        shape |= {"type": checked, "metavar": flag.metavar}
    else:
        shape |= {"type": str.lower, "choices": list(flag.reads), "metavar": "NAME"}
        flag = flag._replace(summary=f"{flag.summary}: {', '.join(flag.reads)}")
    names = {"file": ["file"], "output": ["-o", "--output"]}.get(name, [dashed(name)])
    summary = flag.summary + (
        "" if default is None or default is False else " (default: %(default)s)"
    )
    group.add_argument(*names, action=Keep, default=default, help=summary or None, **shape)

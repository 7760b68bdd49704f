"""What the commands share: reading their arguments, and printing."""

import argparse
import contextlib
import math
import sys
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar

from service.errors import InvalidRequestError, MtwfError
from service.lab.text import printable
from service.settings import Limits

AddCommand = Callable[[str, str], argparse.ArgumentParser]
Number = TypeVar("Number", int, float)

_gathered: ContextVar[list[str] | None] = ContextVar("notes", default=None)


def bounded(kind: type[Number], least: float, most: float = math.inf) -> Callable[[str], Number]:
    """An argument type for a finite number within limits."""

    def parse(text: str) -> Number:
        value = kind(text)
        if not least <= value <= most or value == math.inf:
            span = f"at least {least:g}" if most == math.inf else f"from {least:g} to {most:g}"
            raise argparse.ArgumentTypeError(f"must be {span}")
        return value

    parse.__name__ = kind.__name__  # For argparse's "invalid int value".
    return parse


def show(text: str) -> None:
    """Print, spelling out what the terminal's encoding lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)


def note(text: str) -> None:
    if (gathered := _gathered.get()) is None:
        print(printable(f"mtwf: {text}"), file=sys.stderr)
    else:
        gathered.append(text)


@contextlib.contextmanager
def gathered_notes() -> Iterator[list[str]]:
    """Within this, the thread's notes go to the list."""
    notes: list[str] = []
    token = _gathered.set(notes)
    try:
        yield notes
    finally:
        _gathered.reset(token)


def read_bytes(file: str) -> bytes:
    return sys.stdin.buffer.read() if file == "-" else Path(file).read_bytes()


def read_object(file: str) -> dict[str, Any]:
    from service.wire.decoding import decode_json

    try:
        document = decode_json(read_bytes(file), Limits())
    except MtwfError as error:
        raise type(error)(f"{file}: {error.detail}") from None
    if not isinstance(document, dict):
        raise InvalidRequestError(f"{file} must hold a JSON object")
    return document

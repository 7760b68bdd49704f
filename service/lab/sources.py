"""Users' files, on disk or in memory, and the notes on what was read from them."""

import contextlib
import sys
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from service.errors import InvalidRequestError, MtwfError
from service.lab.text import printable
from service.settings import Limits

_gathered: ContextVar[list[str] | None] = ContextVar("notes", default=None)


@dataclass(frozen=True)
class InMemory:
    """A document or an array from Python, which meets the same checks as a file."""

    name: str
    content: bytes

    def __str__(self) -> str:
        return self.name


Source = str | InMemory


def short_name(source: Source) -> str:
    return Path(str(source)).name


def read_bytes(source: Source) -> bytes:
    if isinstance(source, InMemory):
        return source.content
    return sys.stdin.buffer.read() if source == "-" else Path(source).read_bytes()


def read_part(source: Source) -> tuple[bytes, str, str | None]:
    """The content, the file's suffix, and the NAME of FILE:NAME."""
    file, name = source, None
    if isinstance(source, str) and ":" in source and not Path(source).exists():
        file, name = source.rsplit(":", 1)
    return read_bytes(file), Path(str(file)).suffix.lower(), name


def read_object(source: Source) -> dict[str, Any]:
    from service.wire.decoding import decode_json

    try:
        document = decode_json(read_bytes(source), Limits())
    except MtwfError as error:
        raise type(error)(f"{source}: {error.detail}") from None
    if not isinstance(document, dict):
        raise InvalidRequestError(f"{source} must hold a JSON object")
    return document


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

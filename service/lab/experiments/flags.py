"""A typed field that is a command's flag and a function's keyword at once."""

import dataclasses
import difflib
import math
import os
from argparse import ArgumentTypeError
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, Self, TypeVar

from service.errors import InvalidRequestError
from service.lab.sources import InMemory

Number = TypeVar("Number", int, float)
SWITCH_WORDS = {"on": True, "off": False}


class Flag(NamedTuple):
    """`reads` turns one word into a value, or lists the choices. A switch has `bool`."""

    reads: Callable[[str], Any] | Iterable[str]
    summary: str
    metavar: str | None = None
    is_list: bool = False
    gathers: bool = False  # Given again, it adds to its list.

    def value(self, name: str, given: Any) -> Any:
        if self.reads is bool:
            if (is_on := SWITCH_WORDS.get(str(given), given)) not in (True, False):
                raise InvalidRequestError(f"{name} must be on or off, not {given!r}")
            return bool(is_on)
        if isinstance(given, InMemory):
            return [given] if self.is_list else given
        is_many = isinstance(given, Iterable) and not isinstance(given, str)
        if is_many and not self.is_list:
            raise InvalidRequestError(f"{name} takes one value, not a {type(given).__name__}")
        if self.is_list:
            one = self._replace(is_list=False)
            if values := [one.value(name, item) for item in (given if is_many else [given])]:
                return values
            raise InvalidRequestError(f"{dashed(name)}: expected at least one argument")
        try:
            return self.read(os.fspath(given) if isinstance(given, os.PathLike) else str(given))
        except ArgumentTypeError as error:
            raise InvalidRequestError(f"{dashed(name)}: {error}") from None

    def read(self, word: str) -> Any:
        if not callable(self.reads):
            if word.lower() not in self.reads:
                choices = ", ".join(self.reads)
                raise ArgumentTypeError(f"invalid choice: {word!r} (choose from {choices})")
            return word.lower()
        try:
            return self.reads(word)
        except ValueError:
            raise ArgumentTypeError(f"invalid {self.reads.__name__} value: {word!r}") from None


def flag(*described: Any, default: Any = None, **more: Any) -> Any:
    """A field of a `Spec`, from the arguments of a `Flag`."""
    return dataclasses.field(default=default, metadata={"flag": Flag(*described, **more)})


@dataclasses.dataclass(frozen=True)
class Spec:
    """The docstring of a subclass heads its own flags in the command's help."""

    given: tuple[str, ...] = ()  # The fields that were set, if only to their defaults.

    @classmethod
    def flags(cls) -> dict[str, Flag]:
        return {f.name: f.metadata["flag"] for f in dataclasses.fields(cls) if f.metadata}

    def with_keywords(self, keywords: Mapping[str, Any]) -> Self:
        """Each is read as the command reads its flag. None restores the default."""
        flags, values = self.flags(), {}
        for name, value in keywords.items():
            if name not in flags:
                near = difflib.get_close_matches(name, flags, 1)
                hint = f"; is it {near[0]}?" if near else ""
                raise InvalidRequestError(f"there is no setting {name}{hint}")
            is_left_out = value is None
            values[name] = (
                getattr(type(self), name) if is_left_out else flags[name].value(name, value)
            )
        given = {*self.given} - values.keys()
        given |= {n for n, v in values.items() if keywords[n] is not None and v is not False}
        return dataclasses.replace(self, given=tuple(sorted(given)), **values)

    def chosen(self, *names: str) -> dict[str, Any]:
        """Those of these fields that were set."""
        return {name: getattr(self, name) for name in names if name in self.given}

    def refuse(self, names: Iterable[str], cause: str) -> None:
        for name in self.chosen(*names):
            raise InvalidRequestError(f"{dashed(name)} {cause}")


def dashed(name: str) -> str:
    return "--" + name.replace("_", "-")


def bounded(kind: type[Number], least: float, most: float = math.inf) -> Callable[[str], Number]:
    """Reads a finite number within limits."""

    def parse(text: str) -> Number:
        value = kind(text)
        if not least <= value <= most or value == math.inf:
            span = f"at least {least:g}" if most == math.inf else f"from {least:g} to {most:g}"
            raise ArgumentTypeError(f"must be {span}")
        return value

    parse.__name__ = kind.__name__  # For "invalid int value".
    return parse


def number(kind: type, least: float, most: float = math.inf, summary: str = "", **more: Any) -> Any:
    return flag(bounded(kind, least, most), summary, "N" if kind is int else "X", **more)

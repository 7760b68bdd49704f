"""Refusals that name the limit and the setting that moves it."""

from service.errors import TooLargeError
from service.settings import Limits


def enforce(limits: Limits, name: str, amount: int, path: str, what: str) -> None:
    limit = getattr(limits, name)
    if amount > limit:
        shown = f"{amount:,}" if amount < 10**18 else "too many"
        message = f"{shown} {what}, but the limit is {limit:,} ({Limits.variable(name)})"
        raise TooLargeError.at(path, message)

"""The Python client of mtwf: NumPy arrays in, typed answers out.

with mtwf.connect("http://127.0.0.1:8000") as client:
    answer = client.allocate(bs_relay=h, user_relay=g, bandwidth_hz=..., noise=..., services=...)
"""

import importlib
from typing import TYPE_CHECKING

__all__ = [
    "Allocation",
    "ArgumentError",
    "Client",
    "Error",
    "Evaluation",
    "Grants",
    "RefusalError",
    "Schedule",
    "UnreachableError",
    "connect",
]

from mtwf._errors import ArgumentError, Error, RefusalError, UnreachableError

if TYPE_CHECKING:
    from mtwf._client import Client, connect
    from mtwf.answers import Allocation, Evaluation, Grants, Schedule
else:
    # On first use, since every worker process starts through this package and needs no client.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'mtwf' has no attribute {name!r}")
        return getattr(importlib.import_module("mtwf._client"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})

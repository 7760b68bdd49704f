"""The base64 text of `channels.packed` to an array."""

import contextlib
import math

import numpy as np
import pybase64
from numpy.typing import NDArray

from service.errors import InvalidRequestError

PACKED_PATH = "channels.packed.float32"


def unpack(data: bytes | None, shape: tuple[int, int, int]) -> NDArray[np.float32]:
    """A read-only array of (matrices, relays, subcarriers), from what `decode` gave."""
    expected_bytes = 4 * math.prod(shape)
    if data is not None and len(data) == expected_bytes:
        return np.frombuffer(data, "<f4").reshape(shape)
    matrices, relays, subcarriers = shape
    found = "is not base64 with its padding" if data is None else f"holds {len(data)} bytes"
    hint = "; are they 64-bit or complex?" if data and len(data) == 2 * expected_bytes else ""
    raise InvalidRequestError.at(
        PACKED_PATH,
        f"{found}, but must hold {expected_bytes} bytes ({4 * math.ceil(expected_bytes / 3)} "
        f"characters): 4 bytes x {relays} relays x {subcarriers} subcarriers, for the base "
        f"station and {matrices - 1} user(s){hint}",
    )


def decode(text: str) -> bytes | None:
    """None if it is not base64."""
    with contextlib.suppress(ValueError):
        return pybase64.b64decode(text, validate=True)
    with contextlib.suppress(ValueError):  # Many encoders break their lines.
        return pybase64.b64decode(text.encode().translate(None, b"\r\n"), validate=True)
    return None

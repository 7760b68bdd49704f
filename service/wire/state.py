"""The scheduler's history as text for the caller to keep: plain numbers, and never trusted.

It is base64 of a checksum, a header, a record for each user, and a number for each relay.
"""

import base64
import struct
import zlib
from collections.abc import Sequence

import numpy as np

from service.scheduling.history import History

VERSION = 1
CHECKSUM = struct.Struct("<I")
HEADER = struct.Struct("<BIIf")  # The version, the users, the relays, the base station's markup.
USER = np.dtype([("key", "<u4"), ("log_usual", "<f4", 2), ("nats", "<f4", 2), ("markup", "<f4")])
LARGEST_LOG = 200.0
LARGEST_LOG_MARKUP = 40.0


def user_keys(names: Sequence[str]) -> list[int]:
    return [zlib.crc32(name.encode(errors="replace")) for name in names]


def to_text(history: History, keys: list[int]) -> str:
    users, markup = np.empty(len(keys), USER), history.log_markup
    users["key"], users["markup"] = keys, markup[1 : 1 + len(keys)]
    users["log_usual"], users["nats"] = (
        history.log_usual.reshape(-1, 2),
        history.nats.reshape(-1, 2),
    )
    relays = markup[1 + len(keys) :].astype("<f4")
    data = (
        HEADER.pack(VERSION, len(keys), len(relays), markup[0]) + users.tobytes() + relays.tobytes()
    )
    return base64.b64encode(CHECKSUM.pack(zlib.crc32(data)) + data).decode()


def to_history(text: str, keys: list[int], relays: int) -> History | None:
    """What it holds on these users and relays; None if it is no state of ours."""
    try:
        raw = base64.b64decode(text, validate=True)
        data = raw[CHECKSUM.size :]
        version, user_count, relay_count, bs_markup = HEADER.unpack_from(data)
        if CHECKSUM.unpack_from(raw) != (zlib.crc32(data),) or version != VERSION:
            return None
        users = np.frombuffer(data, USER, user_count, HEADER.size)
        relay_markup = np.frombuffer(data, "<f4", relay_count, HEADER.size + users.nbytes)
    except (ValueError, struct.error):
        return None
    place_of = {key: place for place, key in enumerate(users["key"].tolist())}
    # A user that is new gets the blank record at the end.
    known = np.append(users, np.zeros(1, USER))[[place_of.get(key, -1) for key in keys]]
    relay_markup = relay_markup if relay_count == relays else np.zeros(relays, "<f4")
    markup = np.concatenate([[bs_markup], known["markup"], relay_markup])
    return History(
        _within(known["log_usual"], -LARGEST_LOG, LARGEST_LOG),
        _within(known["nats"], 0.0, 1e12),
        _within(markup, 0.0, LARGEST_LOG_MARKUP),
    )


def _within(values: np.ndarray, lowest: float, highest: float) -> np.ndarray:
    """NaN becomes `lowest`."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.fmin(np.fmax(values.ravel().astype(np.float64), lowest), highest))

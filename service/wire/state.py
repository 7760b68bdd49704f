"""The scheduler's history as text for the caller to keep: plain numbers, and never trusted.

It is base64 of a checksum, a header, a key and a row of numbers for each user, three numbers for
the cell, and one for the base station and each relay.
"""

import base64
import struct
import zlib
from collections.abc import Sequence

import numpy as np

from service.scheduling.history import (
    LARGEST_SURPRISE,
    LAST_SURPRISE,
    LOST_CAUSE_S,
    History,
    blank_history,
)

VERSION = 3
CHECKSUM = struct.Struct("<I")
HEADER = struct.Struct("<BII")  # The version, the users, the relays.
LARGEST_LOG, LARGEST_LOG_MARKUP = 200.0, 40.0
# A user's row: each of the history's arrays over flows, for both directions; then its markup.
LEAST = np.array([-LARGEST_LOG] * 2 + [0.0] * 7)
MOST = np.array([*np.repeat([LARGEST_LOG, 1e30, 127, LOST_CAUSE_S], 2), LARGEST_LOG_MARKUP])


def user_keys(names: Sequence[str]) -> list[int]:
    return [zlib.crc32(name.encode(errors="replace")) for name in names]


def to_text(history: History, keys: list[int]) -> str:
    *by_flow, markup, cell = history
    users = len(keys)
    rows = np.concatenate(
        [*(a.reshape(-1, 2) for a in by_flow), markup[1 : 1 + users, None]], axis=1
    )
    numbers = np.concatenate([rows.ravel(), cell, markup[:1], markup[1 + users :]], dtype="<f4")
    data = HEADER.pack(VERSION, users, len(markup) - 1 - users)
    data += struct.pack(f"<{users}I", *keys) + numbers.tobytes()
    return base64.b64encode(CHECKSUM.pack(zlib.crc32(data)) + data).decode()


def to_history(text: str, keys: list[int], relays: int) -> History | None:
    """What it holds on these users and relays; None if it is no state of ours."""
    try:
        raw = base64.b64decode(text, validate=True)
        data = raw[CHECKSUM.size :]
        version, users, old_relays = HEADER.unpack_from(data)
        if CHECKSUM.unpack_from(raw) != (zlib.crc32(data),) or version != VERSION:
            return None
        old_keys = np.frombuffer(data, "<u4", users, HEADER.size).tolist()
        count = users * len(MOST) + 4 + old_relays
        numbers = np.frombuffer(data, "<f4", count, HEADER.size + 4 * users)
    except (ValueError, struct.error):
        return None
    with np.errstate(invalid="ignore"):
        numbers = np.where(np.isnan(numbers), 0.0, numbers.astype(np.float64))
    rows = np.zeros((users + 1, len(MOST)))  # The last stands for a user that is new.
    rows[:users] = numbers[: users * len(MOST)].reshape(users, len(MOST))
    place = {key: row for row, key in enumerate(old_keys)}
    rows = np.minimum(np.maximum(rows[[place.get(key, users) for key in keys]], LEAST), MOST)
    stored = numbers[users * len(MOST) :]
    shared = np.minimum(np.maximum(stored, 0.0), LARGEST_LOG_MARKUP)
    shared[LAST_SURPRISE] = min(max(stored[LAST_SURPRISE], -LARGEST_SURPRISE), LARGEST_SURPRISE)

    *by_flow, markup, cell = history = blank_history(len(keys), relays)
    for index, array in enumerate(by_flow):
        array[:] = rows[:, 2 * index : 2 * index + 2].ravel()
    cell[:], markup[0], markup[1 : 1 + len(keys)] = shared[:3], shared[3], rows[:, -1]
    if old_relays == relays:
        markup[1 + len(keys) :] = shared[4:]
    return history

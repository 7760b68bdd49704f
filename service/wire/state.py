"""The scheduler's history as text for the caller to keep: plain numbers, and never trusted.

It is base64 of a checksum and a version, and then a table for each scope of the history's fields:
the number of rows, a key for each, and each field's column of numbers.
"""

import base64
import struct
import zlib
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from service.model.evaluation import Finding
from service.numerics.arrays import Floats
from service.scheduling.policy.history import FIELDS, History, Scope

VERSION = b"\x04"
COUNT = struct.Struct("<I")
NO_KEY = 0  # Of a row that is not worth keeping.

Keys = dict[Scope, NDArray[np.uint32]]

_NAMES = {
    scope: [name for name, field in FIELDS.items() if field[0] == scope]
    for scope, *_ in FIELDS.values()
}
_RANGES = {
    scope: np.array([FIELDS[name][1:] for name in names], float).T[:, :, None]
    for scope, names in _NAMES.items()
}


def key_of(name: str | None) -> int:
    return zlib.crc32((name or "").encode(errors="replace"), 1)


def to_keys(
    users: Iterable[str | None], relays: int, queue_keys: Sequence[int], *, with_paths: bool = False
) -> Keys:
    """So that users, relays and queues can come and go."""
    user_keys = [key_of(name) for name in users]
    keys: dict[Scope, Sequence[int]] = {
        "link": [key ^ direction for key in user_keys for direction in range(2)],
        "node": [1, *user_keys, *(relays << 16 ^ relay for relay in range(relays))],
        "queue": queue_keys,
        "cell": [1],
    }
    arrays = {scope: np.array(values, "<u4") for scope, values in keys.items()}
    nodes, first_relay = arrays["node"], 1 + len(user_keys)
    arrays["path"] = (
        (nodes[1:first_relay, None] ^ nodes[first_relay:]).ravel() if with_paths else nodes[:0]
    )
    return arrays


def to_text(history: History, keys: Keys) -> str:
    parts = [VERSION]
    for scope, names in _NAMES.items():
        kept = keys[scope].nonzero()[0]
        table = np.array([getattr(history, name) for name in names], "<f4")[:, kept]
        parts += [COUNT.pack(len(kept)), keys[scope][kept].tobytes(), table.tobytes()]
    data = b"".join(parts)
    return base64.b64encode(COUNT.pack(zlib.crc32(data)) + data).decode()


def to_history(text: str | None, keys: Keys, warnings: list[Finding]) -> History:
    """What the text holds on these keys. One that is no state of this version gets a warning."""
    if text:
        try:
            return _read(base64.b64decode(text, validate=True), keys)
        except (ValueError, struct.error):
            message = "options.state is not the state of an earlier answer, so it was passed over"
            warnings.append(Finding("state_ignored", message))
    return History(**{name: np.zeros(len(keys[scope])) for name, (scope, *_) in FIELDS.items()})


def _read(raw: bytes, keys: Keys) -> History:
    data = raw[COUNT.size :]
    if COUNT.unpack_from(raw) != (zlib.crc32(data),) or not data.startswith(VERSION):
        raise ValueError("another version, or damaged")
    fields: dict[str, Floats] = {}
    offset = len(VERSION)
    for scope, names in _NAMES.items():
        (rows,) = COUNT.unpack_from(data, offset)
        stored_keys = np.frombuffer(data, "<u4", rows, offset + 4)
        table = np.frombuffer(data, "<f4", rows * len(names), offset + 4 + 4 * rows)
        offset += 4 + 4 * rows + table.nbytes
        with np.errstate(invalid="ignore"):  # These two also turn NaN into a number.
            numbers = np.fmin(table.reshape(len(names), rows), _RANGES[scope][1])
            numbers = np.fmax(numbers, _RANGES[scope][0])
        if stored_keys.tobytes() != keys[scope].tobytes():
            place = {key: row for row, key in enumerate(stored_keys.tolist())}
            places = [place.get(key, rows) for key in keys[scope].tolist()]
            numbers = np.hstack([numbers, np.zeros((len(names), 1))]).take(places, axis=1)
        fields.update(zip(names, numbers, strict=True))
    return History(**fields)

"""A scheduler's history as text for the caller to keep: plain numbers, and never trusted.

It is base64 of a checksum and a version; for each scope of the history's fields, the number of its
rows and a key for each; and then every field's numbers.
"""

import base64
import struct
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from service.model.evaluation import Finding
from service.numerics.arrays import Floats, Ints

COUNT = struct.Struct("<I")
NO_KEY = 0  # Of a row that is not worth keeping.

Keys = dict[str, NDArray[np.uint32]]  # By scope.
History = TypeVar("History", bound=tuple[Floats, ...])


def key_of(name: str | None) -> int:
    return zlib.crc32((name or "").encode(errors="replace"), 1)


def to_keys(
    users: Iterable[str | None], relays: int, queue_keys: Sequence[int], *, with_paths: bool = False
) -> Keys:
    """So that users, relays and queues can come and go."""
    user_keys = [key_of(name) for name in users]
    keys: dict[str, Sequence[int]] = {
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


class StateFormat(Generic[History]):
    """`fields` has, in order, each one's scope and the range to which a stored one is held."""

    def __init__(
        self,
        version: bytes,
        make: Callable[..., History],
        fields: Mapping[str, tuple[str, float, float]],
    ) -> None:
        self._version, self._make = version, make
        self._scope_of = [scope for scope, *_ in fields.values()]
        self._scopes = list(dict.fromkeys(self._scope_of))
        self._ranges = np.array([limits for _, *limits in fields.values()], float).T

    def to_text(self, history: History, keys: Keys) -> str:
        parts, kept = [self._version], {scope: keys[scope].nonzero()[0] for scope in self._scopes}
        for scope, rows in kept.items():
            parts += [COUNT.pack(len(rows)), keys[scope][rows].tobytes()]
        fields = [field[kept[scope]] for field, scope in zip(history, self._scope_of, strict=True)]
        parts.append(np.concatenate(fields, dtype="<f4").tobytes())
        data = b"".join(parts)
        return base64.b64encode(COUNT.pack(zlib.crc32(data)) + data).decode()

    def to_history(self, text: str | None, keys: Keys, warnings: list[Finding]) -> History:
        """What the text holds on these keys. One of no such version gets a warning."""
        if text:
            try:
                return self._read(base64.b64decode(text, validate=True), keys)
            except (ValueError, struct.error):
                message = (
                    "options.state is not the state of an earlier answer, so it was passed over"
                )
                warnings.append(Finding("state_ignored", message))
        return self._make(*(np.zeros(len(keys[scope])) for scope in self._scope_of))

    def _read(self, raw: bytes, keys: Keys) -> History:
        data = raw[COUNT.size :]
        if COUNT.unpack_from(raw) != (zlib.crc32(data),) or not data.startswith(self._version):
            raise ValueError("another version, or damaged")
        offset, counts, places = len(self._version), {}, {}
        for scope in self._scopes:
            (counts[scope],) = COUNT.unpack_from(data, offset)
            stored = np.frombuffer(data, "<u4", counts[scope], offset + COUNT.size)
            offset += COUNT.size + stored.nbytes
            places[scope] = _places(stored, keys[scope])
        least, most = self._ranges.repeat([counts[scope] for scope in self._scope_of], axis=1)
        with np.errstate(invalid="ignore"):  # These two also turn NaN into a number.
            numbers = np.fmax(np.fmin(np.frombuffer(data, "<f4", len(most), offset), most), least)
        fields, start = [], 0
        for scope in self._scope_of:
            field, start = numbers[start : start + counts[scope]], start + counts[scope]
            rows = places[scope]
            fields.append(field if rows is None else np.concatenate([field, [0.0]])[rows])
        return self._make(*fields)


def _places(stored: NDArray[np.uint32], keys: NDArray[np.uint32]) -> Ints | None:
    """Each key's row, or one past the last if it is new. None if the rows are in their places."""
    if stored.tobytes() == keys.tobytes():
        return None
    if not len(stored):
        return np.zeros(len(keys), np.int32)
    place = {key: row for row, key in enumerate(stored.tolist())}
    return np.array([place.get(key, len(stored)) for key in keys.tolist()], np.int32)

"""The keywords of each call, and the body that they make."""

import contextlib
import json
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Required, TypedDict

import numpy as np
import orjson
from numpy.typing import ArrayLike
from pydantic import BaseModel

from mtwf._errors import ArgumentError
from mtwf._gains import to_channels
from mtwf._http import Document
from mtwf.answers import Booked, SubcarrierAllocation

Fields = Mapping[str, Any]

CHANNEL_KEYWORDS = ("bs_relay", "user_relay", "unit", "users")


class CellKeywords(TypedDict, total=False):
    bandwidth_hz: Required[float]
    noise: Required[Fields]
    services: Required[Sequence[Fields]]
    bs_relay: ArrayLike
    user_relay: ArrayLike
    unit: Literal["linear", "db", "amplitude"] | None
    users: Sequence[str | Fields] | None
    channels: Fields | None
    radio: Fields | None
    reserved_subcarriers: ArrayLike | None


class AllocateKeywords(CellKeywords, total=False):
    queue_model: Literal["ipp", "mm1"] | None
    options: Fields | None


class EvaluateKeywords(CellKeywords, total=False):
    subcarriers: Required[Sequence[SubcarrierAllocation | Fields]]
    queue_model: Literal["ipp", "mm1"] | None


class ScheduleKeywords(CellKeywords, total=False):
    frame_s: Required[float]
    modem: Fields | None
    motion: Sequence[Fields] | None
    supply: Fields | None
    asleep: Sequence[Fields] | None
    options: Fields | None


class GrantsKeywords(TypedDict, total=False):
    carrier: Required[Fields]
    radio: Required[Fields]
    users: Required[Sequence[Fields]]
    services: Required[Sequence[Fields]]
    relays: int | None
    retransmissions: Sequence[Fields] | None
    supply: Fields | None
    asleep: Sequence[Fields] | None
    booked: Sequence[Booked | Fields] | None
    slices: Sequence[Fields] | None
    options: Fields | None


def to_body(keywords: Fields) -> tuple[bytes, int]:
    """The JSON, and the number of subcarriers."""
    request, subcarriers = with_channels(keywords)
    return encode(request), subcarriers


def with_channels(keywords: Fields) -> tuple[Document, int]:
    """The request, and the number of subcarriers. The service judges all but the arrays' form."""
    request = {name: value for name, value in keywords.items() if value is not None}
    channels = as_dict("channels", request.get("channels"))
    for name in CHANNEL_KEYWORDS:
        if name in request:
            if name in channels:
                raise ArgumentError(f"{name}: is given twice, as a keyword and inside channels")
            channels[name] = request.pop(name)
    request["channels"], subcarriers = to_channels(channels)
    return request, subcarriers


def as_dict(name: str, fields: object) -> Document:
    """A copy, without the fields that are None."""
    if fields is None:
        return {}
    if not isinstance(fields, Mapping):
        raise ArgumentError(f"{name}: must be a mapping of fields, not {type(fields).__name__}")
    return {field: value for field, value in fields.items() if value is not None}


def as_plain(value: object) -> Any:
    """As the service read it: JSON's own values. For a part of a request that has been sent."""
    if value is None or type(value) in (int, float, str):
        return value
    return json.loads(json.dumps(value, default=_plain))


def encode(request: Document) -> bytes:
    # orjson writes NaN and infinity as null, which the service would take for a field left out.
    # The slower encoder spells them out, and the service then says where they stand.
    with contextlib.suppress(orjson.JSONEncodeError):
        if b"null" not in (body := orjson.dumps(request, default=_plain)):
            return body
    members = []
    for name, value in request.items():
        try:
            members.append(f"{json.dumps(name)}:{json.dumps(value, default=_plain)}")
        except (TypeError, ValueError, RecursionError) as error:
            raise ArgumentError(f"{name}: cannot be sent as JSON: {error}") from None
    return ("{" + ",".join(members) + "}").encode()


def _plain(value: object) -> object:
    if isinstance(value, np.ma.MaskedArray) and value.mask.any():
        raise TypeError("it has masked values")
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind in "mM":  # These would become bare counts of nanoseconds.
            raise TypeError(f"it holds {value.dtype}; give times as numbers, in s")
        return value.tolist()
    if isinstance(value, BaseModel):
        return value.model_dump(exclude_none=True)
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, Sequence) and not isinstance(value, bytes | bytearray):
        return list(value)
    raise TypeError(f"it holds a value of type {type(value).__name__}")

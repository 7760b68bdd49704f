"""Where a frame of /grants lies in time. By this the client knows what it has missed."""

import contextlib
import numbers
from collections.abc import Mapping

from mtwf._http import Document
from mtwf._requests import as_plain

SLOT_S_HZ = 15  # A slot lasts this over the subcarrier spacing.


def first_slot_of(carrier: object) -> int | None:
    """`carrier` is as the caller gave it, so it may be of any form; the service judges that."""
    with contextlib.suppress(TypeError, ValueError, OverflowError, RecursionError):
        slot = as_plain(_field(carrier, "first_slot"))
        if type(slot) in (int, float) and 0 <= slot <= 2**53:
            return int(slot)
    return None


def slots_of(carrier: object) -> tuple[int, float]:
    """The count of a frame's slots, and the length of each in s. For a carrier that was taken."""
    spacing_hz = as_plain(_field(carrier, "subcarrier_spacing_hz"))
    return len(as_plain(_field(carrier, "slots"))), SLOT_S_HZ / spacing_hz


def on_paths_that_remain(booked: list[Document], relays: object) -> list[Document]:
    """The service would refuse a repeater that has left, but its user still sends."""
    if not isinstance(relays, numbers.Real):
        return booked
    return [
        {k: v for k, v in b.items() if k != "relay"} if b.get("relay", -1) >= relays else b
        for b in booked
    ]


def _field(fields: object, name: str) -> object:
    return fields.get(name) if isinstance(fields, Mapping) else getattr(fields, name, None)

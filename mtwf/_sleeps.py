"""The sleeps that outlast a frame, carried to the next frame's `asleep`."""

import numbers
from collections.abc import Iterable, Mapping
from typing import Any

from mtwf._http import Document

NAMES = ("relay", "user", "level")
ROUNDING_S = 1e-9  # A sleep that ends with the frame must not linger into the next.


def still_asleep(
    running: Iterable[Mapping[str, Any]], ordered: Iterable[Mapping[str, Any]], frame_s: float
) -> list[Document]:
    """From a frame's `asleep` and its answer's `sleep`."""
    ends_s = [(sleep, sleep["for_s"]) for sleep in running]
    ends_s += [(sleep, sleep["start_s"] + sleep["duration_s"]) for sleep in ordered]
    return [
        {name: sleep[name] for name in NAMES if sleep.get(name) not in (None, [])}
        | {"node": sleep["node"].strip().lower(), "for_s": end_s - frame_s}
        for sleep, end_s in ends_s
        if end_s > frame_s + ROUNDING_S
    ]


def in_the_cell(asleep: Iterable[Document], users: object, relays: object) -> list[Document]:
    """Without the nodes that have left, which the service would refuse. `users` and `relays` are as
    the caller gave them, so they may be of any form; the service says what is wrong with those."""
    listed = [users] if isinstance(users, Mapping) else users
    ids: list[object] = [None]  # The only user, unnamed.
    if isinstance(listed, Iterable):
        ids = [u.get("id") if isinstance(u, Mapping) else getattr(u, "id", None) for u in listed]
    return [
        sleep
        for sleep in asleep
        if (sleep["node"] != "user" or sleep.get("user") in ids)
        and not (isinstance(relays, numbers.Real) and sleep.get("relay", -1) >= relays)
    ]

"""The schedulers that the emulator can run, by name."""

from typing import NamedTuple


class Described(NamedTuple):
    label: str
    colour: str
    summary: str


SCHEDULERS = {
    "schedule": Described(
        "/schedule", "#0b6bcb", "This service, asked in each frame with the real queues."
    ),
    "reservation": Described(
        "reservation", "#8c8c8c", "The rates of /allocate, sent all the time; no modem."
    ),
    "silent-reservation": Described(
        "silent reservation", "#3d3d3d", "The same, but silent while a queue is empty."
    ),
    "round-robin": Described("round robin", "#d98c00", "Users take blocks in turn."),
    "proportional-fair": Described(
        "proportional fair",
        "#2f9e62",
        "A block goes to the largest rate over the mean served rate.",
    ),
    "m-lwdf": Described(
        "M-LWDF",
        "#c23b69",
        "Modified largest weighted delay first: proportional fair, weighted by "
        "how much of its delay budget the oldest packet has used.",
    ),
}

"""The schedulers that the emulator can run, by name."""

import itertools
from collections.abc import Iterable
from typing import NamedTuple


class Described(NamedTuple):
    label: str
    colour: str
    summary: str


SCHEDULERS = {
    "schedule": Described(
        "/schedule", "#0b6bcb", "This service, asked in each frame with the real queues."
    ),
    "grants": Described(
        "/grants", "#0b6bcb", "This service, asked in each frame with what a MAC scheduler knows."
    ),
    "guided": Described(
        "guided",
        "#5aa9e6",
        "Proportional fair, held to the slots, antennas and sleeps that /grants answers.",
    ),
    "schedule-radiated": Described(
        "/schedule, no supply",
        "#7fb2e6",
        "The same, but told of no supply, so that it minimises the power that is radiated.",
    ),
    "reservation": Described(
        "reservation",
        "#8c8c8c",
        "The standing rates of /allocate for the services that fit, with power on all the time. "
        "It sends at Shannon's rates, even beside a modem.",
    ),
    "silent-reservation": Described(
        "silent reservation", "#3d3d3d", "A reservation that is silent while a queue is empty."
    ),
    "round-robin": Described(
        "round robin", "#d98c00", "A rival: users take their best free subcarrier in turn."
    ),
    "proportional-fair": Described(
        "proportional fair",
        "#2f9e62",
        "A rival: a subcarrier goes to the user whose rate on it is largest, relative to the rate "
        "that this user has had of late.",
    ),
    "m-lwdf": Described(
        "M-LWDF",
        "#c23b69",
        "A rival, modified largest weighted delay first: proportional fair, weighted by "
        "how much of its delay budget the oldest packet has used.",
    ),
    "edf": Described(
        "EDF",
        "#8a5a2b",
        "A rival, earliest deadline first with power control: each link has a steady rate, the "
        "lowest MCS that holds it, and powers that invert the channel. With a supply, it sleeps "
        "as cell DTX does.",
    ),
    "urgent-first": Described(
        "urgent first",
        "#d98c00",
        "A rival: the earliest deadline takes the earliest slot, at full power and by its best "
        "path. Then each node sleeps until the frame ends.",
    ),
    "cell-dtx": Described(
        "cell DTX",
        "#7a4fb5",
        "A rival, discontinuous transmission: it wakes once in a cycle, sends all that waits "
        "through some of the relays, and sleeps.",
    ),
    "tuned-rule": Described(
        "tuned rule",
        "#c23b69",
        "A rival: it sends all that waits, with layers, once in a cycle. Its cycle and antennas "
        "are tuned with hindsight, and it is credited with ideal sleep.",
    ),
}
STANDARD_SCHEDULERS = ("grants", "proportional-fair", "urgent-first", "cell-dtx")
SLOTTED_SCHEDULERS = ("grants", "guided", "proportional-fair", "cell-dtx", "tuned-rule")
RELAY_SCHEDULERS = tuple(
    name for name in SCHEDULERS if name not in ("grants", "guided", "urgent-first", "tuned-rule")
)
OURS = ("schedule", "grants")
FUNCTION_COLOURS = ("#00838f", "#e0457b", "#7a8b00", "#37474f")
NEED_SUPPLY = ("schedule-radiated", "cell-dtx", "tuned-rule", "guided")


def described(name: str) -> Described:
    return SCHEDULERS.get(name) or Described(name, "", "A function of the user's own.")


def colours(names: Iterable[str]) -> dict[str, str]:
    spare = itertools.cycle(FUNCTION_COLOURS)
    return {name: described(name).colour or next(spare) for name in dict.fromkeys(names)}

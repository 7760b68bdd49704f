"""What the allocator estimates rather than derives. The benchmark `parameters` varies each."""

import dataclasses
import functools

import numpy as np

from service.scheduling.standard.records import Records, dtype_of


@dataclasses.dataclass(frozen=True)
class Parameters:
    # What can wait.
    waiting_share: float = 0.08
    """Of the slots up to their deadline: what waiting bits may take even at a burst share of 1.
    Under a tenth, so that a load of 90 % is still in time."""
    most_waiting_share: float = 0.2
    """And at any burst share, since the burst that they belong to may go on."""
    retry_s: float = 0.01
    """From a lost block to its repeat. Bits with less to go have no second try."""
    backlog_premium: float = 0.3
    """Bits that can wait go now if a later slot would cost as much. That cost rises by this share
    for each frame's worth that waits, or the backlog would stay."""
    least_slot_share: float = 0.3
    """Of a later slot: what a link that needs several is expected to pay for, however narrow."""

    # Loads.
    full_load: float = 0.95
    """From here on higher priorities get their steady rates first, as capacity is an estimate."""
    safe_load: float = 0.5
    """Above it, bits take the strongest path at the target error rate, whatever that costs."""

    # Packing.
    planned_fill: float = 0.96
    """Of a slot's blocks. Block sizes round up, and a split grant needs a wider margin."""
    empty_share: float = 0.7
    """Of what the antennas draw for a slot's empty blocks: what a lower power does not save."""
    widening: float = 1.25
    """Short of power, a link gains little by a wider grant. Until all have had their turn, it takes
    at most this many times the blocks for each bit that its deadlines force on it."""
    spread_share: float = 0.25
    """Of a slot: the widest grant of a link that gains by using many slots."""
    sliver_share: float = 0.1
    """Of a slot: less room is not worth a grant of its own, while the plan holds."""
    finest_share: float = 1 / 16
    """Of a slot: the least that best effort bids for at a time."""

    # Lost blocks.
    repeat_share: float = 0.6
    """Of its threshold: what a repeat must add, since a lost try was mostly just short."""
    waking_slots: float = 2.0
    """The work that a repeat costs besides its own blocks: its feedback, and a later sleep."""
    last_try_slots: float = 20.0
    """A block that cannot go again is worth this many slots at full power."""

    # Scheduling requests.
    request_bits: float = 4000.0
    """The grant for one. It holds small packets, and so saves a second waking."""
    request_delay_s: float = 0.015
    """Of a budget: what passes until an occasion for it, and from there to a buffer report."""

    # Repeaters.
    backlog_s: float = 0.3
    """What waits counts as the load of this time, so that a surge keeps its repeater awake."""
    spare_turn_s: float = 0.08
    """From one spare repeater's waking to the next: less than a video's budget."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not 0 <= value < np.inf:
                raise ValueError(f"{name} must be finite and not negative, not {value}")

    @functools.cached_property
    def as_records(self) -> Records["Parameters"]:
        return np.array([dataclasses.astuple(self)], dtype_of(Parameters))


DEFAULT_PARAMETERS = Parameters()

"""What passes between the policy and the allocator.

A price is in joules for each bit, and is kept as its natural logarithm. A *column* is the least
part of the band that a user can get, for a whole frame.
"""

from typing import NamedTuple

from service.numerics.arrays import Floats, Ints


class Backlog(NamedTuple):
    """The needs of each link's queues, summed."""

    waiting_bits: Floats
    steady_bits: Floats
    likely_bits: Floats
    soonest_frames: float  # The least `frames_left` of any queue; 1 if shared bits wait.
    shared_bits: Floats


class LinkCosts(NamedTuple):
    """What the allocator says of its links before it allocates. Arrays are over links."""

    log_first_price: Floats  # Of the first bit on one of its good columns.
    sure_bits: Floats  # What it can surely carry in this frame, with the cell to itself.
    most_bits: Floats  # What it surely cannot exceed in a whole frame; 0 if it has no path.
    limit: Ints  # The Cause that keeps it from carrying more.
    log_efficient_price: Floats  # At the rate of least energy for each bit; -inf without supply.
    log_dearest_price: float  # No bit that fits within the caps costs more.
    full_load_j: float  # The sum of price times bits over a frame that uses up the caps.
    bits_per_nat: float  # What a column carries for each nat of spectral efficiency.
    most_nats: float  # The highest spectral efficiency.
    columns: int
    # Whether bits should be paced, to go beside others, rather than all go at the efficient price.
    gains_by_pacing: bool = False


class Demand(NamedTuple):
    """Each link's marginal utility, in segments: bits that are given up between two prices."""

    link: Ints  # (segments,), ascending
    bits: Floats
    log_low: Floats  # Up to this price all of them are sent,
    log_high: Floats  # and from this one none.
    required_bits: Floats  # (links,): those that deadlines and guaranteed rates need now
    rank: Ints  # (segments,): of required bits; that of best effort for all others

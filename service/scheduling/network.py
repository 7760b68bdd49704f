"""What passes between the policy and a network's allocator.

A price is in joules for each bit, and is kept as its natural logarithm. A *column* is the least
part of the band that a user can get, for a whole frame.
"""

from typing import NamedTuple, Protocol, TypeVar

from service.numerics.arrays import Floats, Ints


class LinkCosts(NamedTuple):
    """What a network says of its links before it allocates. Arrays are over links."""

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


class Carried(Protocol):
    """What every network's allocation tells the other stages. Arrays are over links."""

    @property
    def bits(self) -> Floats:
        """The new bits that its grants have room for."""

    @property
    def log_price(self) -> Floats:
        """Of its last bit."""

    @property
    def limit(self) -> Ints:
        """The Cause that kept it from getting more."""


Allocation_co = TypeVar("Allocation_co", bound=Carried, covariant=True)


class Allocator(Protocol[Allocation_co]):
    """A network, set up for the links on which something waits in this frame."""

    @property
    def costs(self) -> LinkCosts: ...

    def allocate(self, demand: Demand) -> Allocation_co: ...

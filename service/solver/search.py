"""What every algorithm is given, and what it gives back."""

from dataclasses import dataclass
from typing import Literal

from service.model.problem import Allocation
from service.numerics.arrays import Ints

StopReason = Literal["gap_reached", "stalled", "generation_limit", "time_limit"]


@dataclass(frozen=True, kw_only=True)
class SearchSettings:
    algorithm: str
    seed: int
    population: int
    generations: int
    crossover_rate: float
    mutation_rate: float | None  # For each gene; None leaves it to the algorithm.
    rate_generations: int
    gap_tolerance: float
    history: bool
    warm_start: Ints | None  # For each subcarrier of the problem, a service's index or -1.
    decides_tight_caps: bool = True  # Spend up to seconds on caps that the usual search misses.


@dataclass(frozen=True)
class Solution:
    allocation: Allocation
    stop_reason: StopReason
    history_w: list[float]
    lower_bound_w: float | None = None

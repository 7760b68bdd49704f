"""The bodies of the POST routes."""

from typing import Annotated, Literal

from pydantic import Field

from schemas.base import ANY_CASE, WHOLE, Count, Index, Items, RequestModel, WireModel
from schemas.scenario import Name, Scenario

Algorithm = Literal["certified", "mtwf", "ma", "mwf", "mga"]
Probability = Annotated[float, Field(ge=0, le=1)]
TransmitPower = Annotated[float, Field(ge=0, le=1e200)]


class _PastedRow(WireModel):
    """The fields of an answer's row that a request may carry along unread."""

    amplification: float | None = None
    """Ignored; a power ratio."""
    downlink_rate_bps: float | None = None
    """Ignored; in bit/s."""
    uplink_rate_bps: float | None = None
    """Ignored; in bit/s."""


class WarmStartEntry(_PastedRow):
    """Who had a subcarrier before. A row of an earlier answer will do as it is."""

    index: Annotated[int, WHOLE]
    """The subcarrier, counted from 0. One that does not exist is passed over."""
    service: str
    """The id of its service. One that does not exist is passed over."""
    relay: Annotated[int, WHOLE] | None = None
    """Ignored; an index."""
    bs_power_w: float | None = None
    """Ignored; in W."""
    user_power_w: float | None = None
    """Ignored; in W."""
    relay_power_w: float | None = None
    """Ignored; in W."""


class SubcarrierPowers(_PastedRow):
    """What is sent on one subcarrier. A row of an answer will do as it is."""

    index: Index
    """The subcarrier, counted from 0."""
    service: Name
    """The id of the service that it carries."""
    relay: Index
    """The relay that forwards it, counted from 0."""
    bs_power_w: TransmitPower
    """The base station's transmit power, in W."""
    user_power_w: TransmitPower
    """The user's transmit power, in W."""
    relay_power_w: TransmitPower
    """The relay's transmit power, in W."""


class Options(RequestModel):
    """How to search."""

    algorithm: Annotated[Algorithm, ANY_CASE] = "certified"
    """certified proves how near the optimum it is. mtwf is the paper's; the rest, its baselines."""
    seed: Annotated[int, Field(ge=0, json_schema_extra={"format": "int64"}), WHOLE] = 0
    """Seed of the random choices. The same request gives the same answer."""
    population: Annotated[int, Field(ge=2), WHOLE] | None = None
    """Number of chromosomes: 8 for certified, where more also delay a stall, and otherwise 50."""
    generations: Index = 200
    """The most generations to breed, a count."""
    crossover_rate: Probability = 0.8
    """Probability that a child has two parents."""
    mutation_rate: Probability | None = None
    """Probability that a gene mutates. The default gives each chromosome one mutation on average,
    or five for certified."""
    rate_generations: Count = 30
    """mga only: number of generations of its inner search for the rates."""
    gap_tolerance: Annotated[float, Field(ge=0, le=1000)] = 0.001
    """certified only: stop once gap is at most this ratio; 0.001 is 0.1 %."""
    time_limit_s: Annotated[float, Field(gt=0)] | None = None
    """Return the best valid answer so far this long after the request's arrival, in s."""
    warm_start: Items[WarmStartEntry] | None = None
    """An assignment to start from, such as the last frame's subcarriers; repaired if stale."""
    history: bool = False
    """Whether to return history_w."""
    on_overload: Annotated[Literal["refuse", "drop"], ANY_CASE] = "refuse"
    """When not all services fit: refuse the request, or drop some by priority and list them in
    unserved."""


class AllocateRequest(Scenario):
    """A scenario to allocate for."""

    options: Options = Field(default_factory=Options)
    """The algorithm and its settings."""


class EvaluateRequest(Scenario):
    """A scenario, and an allocation to score on it."""

    subcarriers: Items[SubcarrierPowers]
    """One row for each subcarrier in use."""


class BatchRequest(RequestModel):
    """Independent requests, solved side by side."""

    requests: Items[AllocateRequest]
    """Bodies as for /allocate. A bad one fails only its own result."""

"""What the nodes draw from their supplies, and their sleeps: for /schedule and /grants."""

from typing import Annotated, Literal

from pydantic import Field

from schemas.base import ANY_CASE, Index, Items, RequestModel, WireModel
from schemas.scenario import Duration, Name

NodeKind = Literal["bs", "relay", "user"]
Draw = Annotated[float, Field(ge=0, le=1e12)]
Span = Annotated[float, Field(ge=0, le=1e9)]

MOST_SLEEP_LEVELS = 16


class SleepLevel(RequestModel):
    """One depth of sleep."""

    power_w: Draw
    """Drawn from the sleep's start to its end, in W. At most idle_w."""
    transition_s: Span = 0.0
    """Going down and coming up together, and so the shortest sleep, in s."""
    transition_j: Draw = 0.0
    """Drawn once more for each sleep, in J."""


class NodeSupply(RequestModel):
    """What one node draws in each of its states."""

    send_w: Draw
    """While it sends, besides its radiated power over its efficiency, in W. At least idle_w."""
    receive_w: Draw
    """While it receives and does not send, in W. At least idle_w."""
    idle_w: Draw
    """While it is awake and does neither, in W."""
    sleep: Annotated[Items[SleepLevel], Field(max_length=MOST_SLEEP_LEVELS)] = Field(
        default_factory=list
    )
    """Its depths of sleep, in any order. Without any, it stays awake."""
    max_sleep_s: Duration = 1.0
    """The longest sleep, in s. A level whose transition takes longer is not used."""


class Supply(RequestModel):
    """A kind of node that is left out draws only its radiated power over its efficiency."""

    bs: NodeSupply | None = None
    """The base station's figures."""
    relay: NodeSupply | None = None
    """Each relay's figures."""
    user: NodeSupply | None = None
    """Each user's figures."""
    burst_share: Annotated[float, Field(gt=0, le=1)] = 1.0
    """How large a burst must find the cell ready, as a share of what it could carry within that
    burst's max_delay_s if it never slept. At 1 it wakes for each frame. Less allows longer sleeps
    and fewer relays, which draw less."""


class RunningSleep(RequestModel):
    """A sleep that has not ended when the frame starts."""

    node: Annotated[NodeKind, ANY_CASE]
    """The kind of node that sleeps."""
    relay: Index | None = None
    """With node relay: which one, counted from 0."""
    user: Name | None = None
    """With node user: its id. Needed when there are several."""
    level: Index
    """The depth, as an index into that node's sleep in supply."""
    for_s: Span
    """What is left of the sleep, in s. Until then the node gets no work and no new sleep."""


class OrderedSleep(WireModel):
    """A sleep that starts in this frame. It cannot be cut short or extended."""

    node: NodeKind
    """The kind of node that is to sleep."""
    relay: int | None = None
    """With node relay: which one, counted from 0."""
    user: str | None = None
    """With node user: its id. Left out if there is only one, unnamed."""
    level: int
    """The depth, as an index into that node's sleep in supply."""
    start_s: float
    """Its start, from the start of the frame, in s."""
    duration_s: float
    """Its length with both transitions, in s. What outlasts the frame belongs in the next
    request's asleep."""


class SupplyEnergy(WireModel):
    """What is drawn in this frame, with the whole transition of each sleep that starts in it."""

    total: float
    """By all nodes together, in J."""
    bs: float
    """By the base station, in J."""
    users: list[float]
    """By each user, in the order of the request, in J."""
    relays: list[float]
    """By each relay, in J."""

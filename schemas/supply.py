"""What the nodes draw from their supplies, and their sleeps: for /schedule and /grants."""

from typing import Annotated, Literal

from pydantic import Field

from schemas.base import ANY_CASE, WHOLE, Index, Items, RequestModel, WireModel
from schemas.scenario import Duration, Efficiency, Name

NodeKind = Literal["bs", "relay", "user"]
Draw = Annotated[float, Field(ge=0, le=1e12)]
Span = Annotated[float, Field(ge=0, le=1e9)]
Layers = Annotated[int, Field(ge=1, le=4), WHOLE]
AntennaShare = Annotated[float, Field(ge=1e-3, le=1)]

MOST_SLEEP_LEVELS, MOST_ANTENNA_MODES = 16, 7


class SleepLevel(RequestModel):
    """One depth of sleep."""

    power_w: Draw
    """Drawn from the sleep's start to its end, in W. At most idle_w."""
    transition_s: Span = 0.0
    """Going down and coming up together, and so the shortest sleep, in s."""
    transition_j: Draw = 0.0
    """Drawn once more for each sleep, in J."""


class AntennaMode(RequestModel):
    """A way to run on a share of the antennas, with the others muted. The base station's cap and
    its even density fall to that share."""

    share: Annotated[float, Field(ge=1e-3, lt=1)]
    """Of the antennas, a ratio. The node's own figures are those of share 1."""
    send_w: Draw
    """In place of the node's send_w, in W."""
    receive_w: Draw
    """In place of the node's receive_w, in W."""
    max_layers: Layers = 4
    """The most layers of a grant, a count."""
    gain_loss_db: Annotated[float, Field(ge=0, le=60)] | None = None
    """What every path loses in both directions, in dB. By default -10 log10(share)."""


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
    efficiency: Efficiency | None = None
    """Its power sent over power drawn, a ratio. Takes the place of that in radio."""
    amplifier_exponent: Annotated[float, Field(ge=0.1, le=1)] = 1.0
    """For /grants, a ratio. An amplifier that radiates P of its cap C draws
    C / efficiency x (P / C) ^ exponent."""
    antennas: Annotated[Items[AntennaMode], Field(max_length=MOST_ANTENNA_MODES)] | None = None
    """For the base station of /grants: its ways to mute antennas."""
    antenna_hold_slots: Annotated[int, Field(ge=1, le=10**6), WHOLE] = 1
    """The share of antennas changes only in slots whose running number is a multiple of this, a
    count."""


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
    max_throughput_loss: Annotated[float, Field(ge=0, le=0.95)] | None = None
    """For /grants, a ratio. Best-effort transfers that take T without a supply take at most
    T / (1 - max_throughput_loss) + max_added_delay_s. It is 0 if only that delay is given."""
    max_added_delay_s: Annotated[float, Field(ge=0, le=10)] | None = None
    """For /grants, in s. It is 0.02 if only max_throughput_loss is given. For best effort, the two
    take the place of burst_share."""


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

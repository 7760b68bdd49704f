"""What every scheduler of a comparison is given: one cell, its channels and its packets."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from schemas.requests import AllocateRequest
from schemas.scenario import Radio
from schemas.schedule import Modem as WireModem
from schemas.supply import NodeSupply, Supply
from service.client import Document
from service.errors import InvalidRequestError
from service.lab.emulator.channel import Channel
from service.lab.emulator.controller import GainsAt
from service.lab.emulator.given_traffic import RECORDED_KIND, Recordings, scaled
from service.lab.emulator.queues import PacketQueues, new_queues
from service.lab.emulator.slotted.cell import SlottedCell
from service.lab.emulator.standard.cell import StandardCell
from service.lab.emulator.supplies import SupplyProfile
from service.lab.emulator.traffic import BEST_EFFORT_KINDS, Arrivals, draw_arrivals
from service.model.modem import Modem
from service.model.problem import Problem
from service.numerics.arrays import Floats, Ints
from service.settings import Limits
from service.wire.numerology import to_modem
from service.wire.scenario import to_problem

CACHED_GAINS = 50_000_000  # Fading is dear to draw, and each scheduler asks for the same.
NO_DRAW = NodeSupply(send_w=0, receive_w=0, idle_w=0)


@dataclass(frozen=True)
class Conditions:
    frames: int
    frame_s: float = 0.01
    feedback_delay_s: float = 0.0
    modem: WireModem | None = None
    receiver_loss_db: float = 0.0  # How much worse the true receiver is than the modem's curves.
    outer_loop_step_db: float = 0.25
    discards_late: bool = True
    seed: int = 0
    supply: SupplyProfile | None = None
    active_users: Sequence[int] = ()  # How many have traffic, in each equal part of the run.
    stated_doppler_factor: float = 1.0  # What the schedulers are told, over the truth.
    wideband_reports: bool = False  # A user's link is reported by its mean over the band.
    recordings: Recordings | None = None
    load_scale: float = 1.0

    @property
    def run_s(self) -> float:
        return self.frames * self.frame_s


@dataclass(frozen=True)
class Experiment:
    """Arrays over queues have the place `2 * service + direction`."""

    conditions: Conditions
    request: Document  # For /allocate, without its gains.
    problem: Problem
    modem: Modem | None
    channel: Channel
    arrivals: list[Arrivals]
    kinds: list[str]  # Each service's kind of traffic, or else its id.
    flow: Ints  # (queues,): 2 * user + direction
    max_delay_s: Floats  # (queues,); infinite for best effort
    standard: StandardCell | None = None  # Without this or `slotted`, there are two-way relays.
    steps_per_frame: int = 1  # Bits arrive at the end of a step, and the queues count in these.
    slotted: SlottedCell | None = None

    def new_queues(self) -> PacketQueues:
        return new_queues(self.arrivals, self.max_delay_s, self.step_s, self.steps)

    @property
    def step_s(self) -> float:
        return self.conditions.frame_s / self.steps_per_frame

    @property
    def steps(self) -> int:
        return self.conditions.frames * self.steps_per_frame

    @property
    def relay_count(self) -> int:
        return len(self.problem.nodes) - 1 - self.problem.user_count

    @functools.cached_property
    def user_ids(self) -> list[str | None]:
        return [user.get("id") for user in self.request["channels"].get("users", [{}])]

    @functools.cached_property
    def queues_of_flow(self) -> list[list[int]]:
        """In the order in which they fill a transport block: by priority."""
        services, found = self.problem.services, [[] for _ in range(2 * self.problem.user_count)]  # type: ignore[var-annotated]
        for queue in sorted(range(len(self.flow)), key=lambda q: services[q // 2].priority):
            found[self.flow[queue]].append(queue)
        return found

    @functools.cached_property
    def node_supplies(self) -> list[NodeSupply]:
        supply = self.conditions.supply.supply if self.conditions.supply else Supply()
        users, relays = [supply.user] * self.problem.user_count, [supply.relay] * self.relay_count
        return [node or NO_DRAW for node in (supply.bs, *users, *relays)]

    @functools.cached_property
    def stated_doppler_hz(self) -> Floats:
        """(users,)"""
        if self.channel.doppler_hz is None:
            return np.zeros(self.problem.user_count)
        return self.channel.doppler_hz * self.conditions.stated_doppler_factor

    @functools.cached_property
    def gains_at(self) -> GainsAt:
        """In the 32 bits of a packed report, so that a fresh report is the exact truth."""
        channel, reserved = self.channel, list(self.problem.reserved_subcarriers)

        @functools.lru_cache(max(CACHED_GAINS // self.problem.user_gain.size, 2))
        def cached(time_s: float) -> Floats:
            gains: Floats = channel.gains_at(time_s).astype("<f4")
            gains[0][:, reserved] = 0
            return gains

        return lambda time_s: cached(0.0 if channel.is_still else round(time_s, 12))


def new_experiment(
    request: AllocateRequest, channel: Channel, conditions: Conditions, kinds: Sequence[str] = ()
) -> Experiment:
    """`kinds` is each user's traffic, where the request is a preset's."""
    if conditions.supply:
        radio = (request.radio or Radio()).model_copy(update=conditions.supply.efficiencies)
        request = request.model_copy(update={"radio": radio})
    recordings, modelled = conditions.recordings, list(request.services)
    if recordings:
        user_ids: list[str | None] = [user.id for user in request.channels.users or ()] or [None]
        if len(recordings.traces) > len(user_ids):
            raise InvalidRequestError(
                f"there are {len(recordings.traces)} packet traces for {len(user_ids)} user(s)"
            )
        modelled = modelled if recordings.keeps_services else []
        request = request.model_copy(update={"services": modelled + recordings.services(user_ids)})
    request = scaled(request, conditions.load_scale)
    problem, frame_s = to_problem(request, Limits()), conditions.frame_s
    if not problem.services:
        raise InvalidRequestError.at("services", "is empty, so there is nothing to emulate")
    if (most := max(conditions.active_users, default=0)) > problem.user_count:
        raise InvalidRequestError(
            f"{most} users cannot be active in a cell of {problem.user_count}"
        )
    arrivals, max_delay_s, names = [], [], []
    best_effort = {
        *BEST_EFFORT_KINDS,
        *[RECORDED_KIND] * bool(recordings and recordings.is_best_effort),
    }
    for index, service in enumerate(problem.services):
        kind = kinds[index % len(kinds)] if kinds else None
        kind = kind if index < len(modelled) else RECORDED_KIND
        names.append(kind or service.id.removeprefix(f"{request.services[index].user}-"))
        for direction, flow in enumerate(service.flows):
            if recordings and kind == RECORDED_KIND:
                run = conditions.run_s, conditions.seed, conditions.load_scale
                drawn = recordings.arrivals(service.user, direction, *run)
            else:
                rng = np.random.default_rng([conditions.seed, index, direction])
                drawn = draw_arrivals(flow, kind, direction, frame_s, conditions.run_s, rng)
            arrivals.append(_while_active(drawn, service.user, conditions))
            max_delay_s.append((kind not in best_effort and service.max_delay_s) or math.inf)
    band = problem.bandwidth_hz, len(problem.noise_w)
    gainless = request.model_dump(exclude_none=True, exclude={"channels"})
    users = [
        user.model_dump(exclude_none=True, exclude={"user_relay"})
        for user in request.channels.users or ()
    ]
    return Experiment(
        conditions,
        gainless | {"channels": {"users": users} if users else {}},
        problem,
        to_modem(conditions.modem, frame_s, *band) if conditions.modem else None,
        channel,
        arrivals,
        names,
        np.array([2 * s.user + d for s in problem.services for d in range(2)], np.int32),
        np.array(max_delay_s),
    )


def _while_active(arrivals: Arrivals, user: int, conditions: Conditions) -> Arrivals:
    if not (counts := conditions.active_users):
        return arrivals
    part = (arrivals.time_s / conditions.run_s * len(counts)).astype(int)
    is_kept = user < np.take(counts, part, mode="clip")
    return Arrivals(arrivals.time_s[is_kept], arrivals.bits[is_kept])

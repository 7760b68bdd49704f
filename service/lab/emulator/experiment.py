"""What every scheduler of a comparison is given: one cell, its channels and its packets."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from schemas.requests import AllocateRequest
from schemas.schedule import Modem as WireModem
from service.client import Document
from service.errors import InvalidRequestError
from service.lab.emulator.controller import GainsAt
from service.lab.emulator.traffic import BEST_EFFORT_KINDS, Arrivals, draw_arrivals
from service.model.modem import Modem
from service.model.problem import Problem
from service.numerics.arrays import Floats, Ints
from service.settings import Limits
from service.wire.numerology import to_modem
from service.wire.scenario import to_problem

CACHED_GAINS = 50_000_000  # Fading is dear to draw, and each scheduler asks for the same.


@dataclass(frozen=True)
class Conditions:
    frames: int
    frame_s: float = 0.01
    feedback_delay_s: float = 0.0
    is_still: bool = False  # The channel never changes.
    modem: WireModem | None = None
    receiver_loss_db: float = 0.0  # How much worse the true receiver is than the modem's curves.
    outer_loop_step_db: float = 0.25
    discards_late: bool = True
    seed: int = 0


@dataclass(frozen=True)
class Experiment:
    """Arrays over queues have the place `2 * service + direction`."""

    conditions: Conditions
    request: Document  # For /allocate, without its gains.
    problem: Problem
    modem: Modem | None
    gains_at: GainsAt
    arrivals: list[Arrivals]
    flow: Ints  # (queues,): 2 * user + direction
    max_delay_s: Floats  # (queues,); infinite for best effort

    @functools.cached_property
    def queues_of_flow(self) -> list[list[int]]:
        """In the order in which they fill a transport block: by priority."""
        services, found = self.problem.services, [[] for _ in range(2 * self.problem.user_count)]  # type: ignore[var-annotated]
        for queue in sorted(range(len(self.flow)), key=lambda q: services[q // 2].priority):
            found[self.flow[queue]].append(queue)
        return found


def new_experiment(
    request: AllocateRequest, gains_at: GainsAt, conditions: Conditions, kinds: Sequence[str] = ()
) -> Experiment:
    """`kinds` is each user's traffic, where the request is a preset's."""
    problem, frame_s = to_problem(request, Limits()), conditions.frame_s
    if not problem.services:
        raise InvalidRequestError.at("services", "is empty, so there is nothing to emulate")
    arrivals, max_delay_s = [], []
    for index, service in enumerate(problem.services):
        kind = kinds[index % len(kinds)] if kinds else None
        for direction, flow in enumerate(service.flows):
            rng = np.random.default_rng([conditions.seed, index, direction])
            arrivals.append(
                draw_arrivals(flow, kind, direction, frame_s, conditions.frames * frame_s, rng)
            )
            max_delay_s.append((kind not in BEST_EFFORT_KINDS and service.max_delay_s) or math.inf)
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
        _as_reported(gains_at, problem, conditions.is_still),
        arrivals,
        np.array([2 * s.user + d for s in problem.services for d in range(2)], np.int32),
        np.array(max_delay_s),
    )


def _as_reported(gains_at: GainsAt, problem: Problem, is_still: bool) -> GainsAt:
    """In the 32 bits of a packed report, so that a fresh report is the exact truth."""

    @functools.lru_cache(max(CACHED_GAINS // problem.user_gain.size, 2))
    def cached(time_s: float) -> Floats:
        gains: Floats = gains_at(time_s).astype("<f4")
        gains[0][:, list(problem.reserved_subcarriers)] = 0
        return gains

    return lambda time_s: cached(0.0 if is_still else round(time_s, 12))

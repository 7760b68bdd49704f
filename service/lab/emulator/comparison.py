"""Any scheduler by its name, each rival at its best power density, and the limit on them all."""

import functools
import math

import numpy as np

from service.client import Client
from service.lab.emulator.closed_loop import Outcome, Scheduler, run_loop
from service.lab.emulator.experiment import Experiment
from service.lab.emulator.rivals import RIVALS, Rival
from service.lab.emulator.service_calls import Calls, FrameByFrame, Reservation

SATISFIED_SHARE = 0.9  # Of the users: 3GPP's mark for a cell within its capacity.
SWEPT_SNRS_DB = range(0, 29, 4)  # Of a typical link. Finer steps follow around the best.
FINER_STEPS_DB = (2, 1, 0.5)


def run_scheduler(experiment: Experiment, name: str, client: Client) -> Outcome:
    if name in RIVALS:
        outcome = best_of_densities(experiment, name)
    else:
        calls = Calls(client)
        scheduler: Scheduler = FrameByFrame(experiment, calls)
        if name != "schedule":
            scheduler = Reservation(experiment, calls, is_silent=name == "silent-reservation")
        outcome = run_loop(experiment, name, scheduler)
        outcome.latency_s, outcome.failures = calls.latency_s, dict(calls.failures)
    if experiment.conditions.is_still:
        outcome.limit_w = limit_w(experiment, outcome, client)
    return outcome


def best_of_densities(experiment: Experiment, name: str, near_w: float | None = None) -> Outcome:
    """With hindsight: the least energy that satisfies 90 % of the users, or else the most users.

    `near_w` is the best density of a like experiment, and spares the coarse sweep if it
    leads to one that satisfies.
    """
    gains = np.maximum(experiment.gains_at(0.0).astype(float), 1e-300)
    loss_w = experiment.problem.noise_w * ((gains[0] ** -0.5 + gains[1:] ** -0.5) ** 2).min(axis=1)
    typical_w = float(np.median(loss_w[loss_w < 1e100])) / 2 if (loss_w < 1e100).any() else 1.0

    @functools.cache
    def run(snr_db: float) -> tuple[float, Outcome]:
        density_w = min(typical_w * 10 ** (snr_db / 10), experiment.problem.max_power_w.min())
        outcome = run_loop(experiment, name, Rival(experiment, name, density_w))
        outcome.density_w = density_w
        return snr_db, outcome

    def merit(tried: tuple[float, Outcome]) -> tuple[float, float]:
        outcome = tried[1]
        if outcome.satisfied_users >= SATISFIED_SHARE * outcome.users:
            return math.inf, -(outcome.energy_j_per_bit or math.inf)
        return outcome.satisfied_users, outcome.in_time_bps

    def refine(best: tuple[float, Outcome]) -> tuple[float, Outcome]:
        for step_db in FINER_STEPS_DB:
            before = None
            while best is not before:
                before = best
                best = max(best, run(best[0] - step_db), run(best[0] + step_db), key=merit)
        return best

    found = [] if near_w is None else [refine(run(round(20 * math.log10(near_w / typical_w)) / 2))]
    if not found or merit(found[0])[0] < math.inf:
        found.append(refine(max(map(run, SWEPT_SNRS_DB), key=merit)))
    return max(found, key=merit)[1]


def limit_w(experiment: Experiment, outcome: Outcome, client: Client) -> float | None:
    """The proved least power, without caps, for each user's mean carried rates."""
    request = experiment.request
    users = request["channels"].get("users", [{}])
    services = [{"id": str(index), "user": user.get("id")} for index, user in enumerate(users)]
    for flow in outcome.flows:
        if flow.carried_bps:
            services[flow.user].setdefault(flow.direction, {"rate_bps": 0})["rate_bps"] += (
                flow.carried_bps
            )
    radio = {
        n: v
        for n, v in request.get("radio", {}).items()
        if not n.startswith("max") and "_max_" not in n
    }
    uncapped = request | {
        "channels": {"users": [{"id": user["id"]} for user in users]} if users[0] else {},
        "services": [service for service in services if len(service) > 2],
        "radio": radio,
        "options": {},
    }
    answer = (
        Calls(client).post("allocate", uncapped, experiment.gains_at(0.0))
        if uncapped["services"]
        else None
    )
    return answer.get("lower_bound_w") if answer else None

"""Any scheduler by its name, each rival at its best settings, and the limit on them all."""

import math

import numpy as np

from service.client import Client
from service.lab.emulator.closed_loop import Scheduler, run_loop
from service.lab.emulator.dtx_rival import DtxRival
from service.lab.emulator.experiment import Experiment
from service.lab.emulator.frame_by_frame import FrameByFrame
from service.lab.emulator.outcome import Outcome
from service.lab.emulator.reservation import Reservation
from service.lab.emulator.rivals import RIVALS, Rival
from service.lab.emulator.service_calls import Calls
from service.lab.emulator.standard.comparison import run_standard_rival
from service.lab.emulator.standard.slot_by_slot import SlotBySlot
from service.lab.emulator.tuning import Setting, Tuner, relays_by_worth, tune_dtx
from service.lab.emulator.wire_scheduler import Answering
from service.numerics.arrays import Floats

SWEPT_SNRS_DB = range(0, 29, 4)  # Of a typical link. Finer steps follow around the best.
FINER_STEPS_DB = (2, 1, 0.5)
DTX_SNRS_DB, DTX_STEP_DB = (14, 20), 2
NO_LINK_W = 1e30


def run_scheduler(experiment: Experiment, name: str, client: Client) -> Outcome:
    if experiment.standard and name != "grants":
        return run_standard_rival(experiment, name)
    if name in RIVALS:
        outcome = best_of_densities(experiment, name)
    elif name == "cell-dtx":
        outcome = best_cell_dtx(experiment)
    else:
        calls = Calls(client)
        scheduler: Scheduler
        if "reservation" in name:
            scheduler = Reservation(experiment, calls, is_silent=name == "silent-reservation")
        elif name == "grants":
            scheduler = SlotBySlot(experiment, calls.grants)
        else:
            scheduler = FrameByFrame(experiment, calls.schedule, tells_supply=name == "schedule")
        outcome = run_loop(experiment, name, scheduler)
        outcome.latency_s, outcome.failures = calls.latency_s, dict(calls.failures)
    if experiment.channel.is_still and not (experiment.conditions.supply or experiment.standard):
        outcome.limit_w = limit_w(experiment, outcome, client)
    return outcome


def run_function(experiment: Experiment, name: str, answer: Answering) -> Outcome:
    """Any function from the wire's request to its answer."""
    scheduler = SlotBySlot if experiment.standard else FrameByFrame
    return run_loop(experiment, name, scheduler(experiment, answer))


def best_of_densities(experiment: Experiment, name: str, near_w: float | None = None) -> Outcome:
    """`near_w` is the best density of a like experiment, and may spare the coarse sweep."""
    loss_w = _relayed_loss_w(experiment)
    typical_w = _typical_w(loss_w)

    def run(setting: Setting) -> Outcome:
        density_w = _density_w(experiment, typical_w, setting)
        outcome = run_loop(experiment, name, Rival(experiment, name, density_w))
        outcome.density_w = density_w
        return outcome

    tuner, found = Tuner(run, _users_in_reach(experiment, loss_w)), []
    if near_w is not None:
        start = Setting(round(20 * math.log10(near_w / typical_w)) / 2)
        found.append(tuner.refine_level(start, FINER_STEPS_DB))
    if not found or not tuner.satisfies(found[0]):
        found.append(tuner.refine_level(tuner.best(map(Setting, SWEPT_SNRS_DB)), FINER_STEPS_DB))
    return tuner.outcome(tuner.best(found))


def best_cell_dtx(experiment: Experiment) -> Outcome:
    loss_w = _relayed_loss_w(experiment)
    typical_w = _typical_w(loss_w)

    def run(setting: Setting) -> Outcome:
        density_w = _density_w(experiment, typical_w, setting)
        rival = DtxRival(experiment, density_w, setting.cycle_frames, setting.relays)
        outcome = run_loop(experiment, "cell-dtx", rival)
        outcome.density_w, outcome.cycle_frames = density_w, setting.cycle_frames
        outcome.relays_used = list(setting.relays)
        return outcome

    path_loss_w = np.pad(np.median(loss_w, axis=2), ((0, 0), (0, 1)), constant_values=NO_LINK_W)
    order, tuner = relays_by_worth(path_loss_w), Tuner(run, _users_in_reach(experiment, loss_w))
    sets = {tuple(sorted(order[:count])) for count in (len(order) // 3 + 1, len(order))}
    starts = [Setting(snr_db, 2, relays) for snr_db in DTX_SNRS_DB for relays in sorted(sets)]
    return tuner.outcome(tune_dtx(tuner, starts, path_loss_w, DTX_STEP_DB))


def _relayed_loss_w(experiment: Experiment) -> Floats:
    """(users, relays, subcarriers): what both hops together need for a unit of SNR."""
    gains = np.maximum(experiment.gains_at(0.0).astype(float), 1e-300)
    loss_w = experiment.problem.noise_w * (gains[0] ** -0.5 + gains[1:] ** -0.5) ** 2
    return np.asarray(np.minimum(loss_w, NO_LINK_W))


def _typical_w(loss_w: Floats) -> float:
    best_w = loss_w.min(axis=1)
    return float(np.median(best_w[best_w < NO_LINK_W])) / 2 if best_w.min() < NO_LINK_W else 1.0


def _users_in_reach(experiment: Experiment, loss_w: Floats) -> int:
    """Those who could get an SNR of 1 somewhere, with the smallest cap on each hop."""
    most_w = min(2 * experiment.problem.max_power_w.min(), NO_LINK_W)
    return int((loss_w.min(axis=(1, 2)) < most_w).sum())


def _density_w(experiment: Experiment, typical_w: float, setting: Setting) -> float:
    return float(
        min(typical_w * 10 ** (setting.level_db / 10), experiment.problem.max_power_w.min())
    )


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

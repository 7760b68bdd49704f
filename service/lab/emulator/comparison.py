"""Any scheduler by its name, each rival at its best settings, and the limit on them all."""

import numpy as np

from service.client import Client
from service.lab.emulator.closed_loop import Scheduler, run_loop
from service.lab.emulator.dtx_rival import DtxRival
from service.lab.emulator.edf_rival import EdfRival
from service.lab.emulator.experiment import Experiment
from service.lab.emulator.frame_by_frame import FrameByFrame
from service.lab.emulator.outcome import Outcome
from service.lab.emulator.reservation import Reservation
from service.lab.emulator.rival_rules import NO_LINK_W, relayed_loss_w, users_in_reach
from service.lab.emulator.rivals import RIVALS, Rival
from service.lab.emulator.service_calls import Calls
from service.lab.emulator.slotted.frames import run_frames
from service.lab.emulator.slotted.run import SlottedRuns
from service.lab.emulator.slotted.tuning import run_slotted_rival
from service.lab.emulator.standard.comparison import run_standard_rival
from service.lab.emulator.standard.slot_by_slot import SlotBySlot
from service.lab.emulator.tuning import Setting, Tuner, relays_by_worth, tune_dtx
from service.lab.emulator.wire_scheduler import Answering
from service.numerics.arrays import Floats

SWEPT_SNRS_DB = range(0, 29, 4)  # Of a typical link. Finer steps follow around the best.
FINER_STEPS_DB = (2, 1, 0.5)
DTX_SNRS_DB, DTX_STEP_DB = (14, 20), 2
CYCLING_RIVALS = {"cell-dtx": DtxRival, "edf": EdfRival}
EDF_SNRS_DB, EDF_STEPS_DB = (0, 8), (4, 2)


def run_scheduler(experiment: Experiment, name: str, client: Client) -> Outcome:
    if experiment.slotted:
        return _slotted_scheduler(SlottedRuns(experiment), name, Calls(client))
    if experiment.standard and name != "grants":
        return run_standard_rival(experiment, name)
    if name in (*RIVALS, *CYCLING_RIVALS):
        outcome = _tuned_rival(experiment, name)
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
    if experiment.slotted:
        return run_frames(SlottedRuns(experiment), name, answer)
    scheduler = SlotBySlot if experiment.standard else FrameByFrame
    return run_loop(experiment, name, scheduler(experiment, answer))


def _slotted_scheduler(runs: SlottedRuns, name: str, calls: Calls) -> Outcome:
    if name not in ("grants", "guided"):
        return run_slotted_rival(runs, name)
    outcome = run_frames(runs, name, calls.grants, is_guided=name == "guided")
    outcome.latency_s, outcome.failures = calls.latency_s, dict(calls.failures)
    return outcome


def _tuned_rival(experiment: Experiment, name: str) -> Outcome:
    loss_w = relayed_loss_w(experiment, experiment.gains_at(0.0))
    relays = tuple(range(experiment.relay_count))
    is_in_reach = users_in_reach(experiment, relays)
    loss_w = loss_w[is_in_reach] if is_in_reach.any() else loss_w
    typical_w = _typical_w(loss_w)
    sleeps = name in CYCLING_RIVALS and experiment.conditions.supply is not None

    def run(setting: Setting) -> Outcome:
        density_w = _density_w(experiment, typical_w, setting)
        if name in CYCLING_RIVALS:
            rival = CYCLING_RIVALS[name](experiment, density_w, *setting[1:])
        else:
            rival = Rival(experiment, name, density_w)
        outcome = run_loop(experiment, name, rival)
        outcome.density_w = density_w
        if sleeps:
            outcome.cycle_frames, outcome.relays_used = setting.cycle_frames, list(setting.relays)
        return outcome

    tuner = Tuner(run, int(is_in_reach.sum()))
    if sleeps:
        path_w = np.pad(np.median(loss_w, axis=2), ((0, 0), (0, 1)), constant_values=NO_LINK_W)
        order = relays_by_worth(path_w)
        sets = {tuple(sorted(order[:count])) for count in (len(order) // 3 + 1, len(order))}
        starts = [Setting(snr_db, 2, chosen) for snr_db in DTX_SNRS_DB for chosen in sorted(sets)]
        return tuner.outcome(tune_dtx(tuner, starts, path_w, DTX_STEP_DB))
    snrs_db, steps_db = (
        (EDF_SNRS_DB, EDF_STEPS_DB) if name == "edf" else (SWEPT_SNRS_DB, FINER_STEPS_DB)
    )
    start = tuner.best(Setting(snr_db, 1, relays) for snr_db in snrs_db)
    return tuner.outcome(tuner.refine_level(start, steps_db))


def _typical_w(loss_w: Floats) -> float:
    best_w = loss_w.min(axis=1)
    return float(np.median(best_w[best_w < NO_LINK_W])) / 2 if best_w.min() < NO_LINK_W else 1.0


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

"""Run a function of /grants' requests in a slotted cell, frame by frame."""

import math
from collections.abc import Sequence

import numpy as np

from service.lab.emulator.decisions import ROUNDING_S, BrokenRuleError, Report, Sleep, require
from service.lab.emulator.outcome import Outcome, RunLog
from service.lab.emulator.sleep import carried_over, check_orders
from service.lab.emulator.slotted.air import play
from service.lab.emulator.slotted.booking import book_all
from service.lab.emulator.slotted.records import NONE, Cell, State
from service.lab.emulator.slotted.reports import backlog
from service.lab.emulator.slotted.requests import FramePlan, SlottedRequests
from service.lab.emulator.slotted.rival import RivalSetting, run_rival
from service.lab.emulator.slotted.run import SlottedRuns
from service.lab.emulator.wire_scheduler import Answering


def run_frames(
    runs: SlottedRuns, name: str, answer: Answering, *, is_guided: bool = False
) -> Outcome:
    """With `is_guided`, proportional fair gives the grants, within the answers' slots and sleep."""
    experiment, cell, state = runs.experiment, runs.cell, runs.start(runs.cell.frame_slots)
    requests, frame_s = (
        SlottedRequests(experiment, answer, cell, state),
        experiment.conditions.frame_s,
    )
    log, asleep, sleeps = RunLog(len(experiment.flow)), list[Sleep](), list[Sleep]()
    for frame in range(experiment.conditions.frames):
        start, stop, now_s = (
            frame * cell.frame_slots,
            (frame + 1) * cell.frame_slots,
            frame * frame_s,
        )
        report = Report(
            frame, backlog(state, start * cell.slot_s), state.flows["margin_db"], asleep
        )
        try:
            plan = requests.decide(report)
            assert plan is None or isinstance(plan, FramePlan)
            if plan:
                _follow(runs, state, report, plan)
        except BrokenRuleError as error:
            log.add_violation(frame, error)
            plan = None
        if plan:
            asleep = [*asleep, *plan.sleeps]
            sleeps += [Sleep(n, level, now_s + a, now_s + b) for n, level, a, b in plan.sleeps]
        if is_guided:
            _open_slots(cell, state, start, plan.modes if plan else ())
            run_rival(cell, state, RivalSetting(), True, start, stop)
        else:
            if plan:
                log.add_decision(plan)
                state.buffers["allowed_bits"] = np.ceil(plan.taken_bits - 1e-6)
                book_all(cell, state, plan.grants)
                _check_booked(plan, requests, stop, frame, log)
            play(cell, state, start, stop)
        asleep = carried_over(asleep, frame_s)
    return runs.outcome(name, state, sleeps, log)


def _follow(runs: SlottedRuns, state: State, report: Report, plan: FramePlan) -> None:
    """Its antennas and its sleeps: all of them, or none."""
    experiment, cell, start = runs.experiment, runs.cell, report.frame * runs.cell.frame_slots
    nodes, frame_s = experiment.problem.nodes, experiment.conditions.frame_s
    check_orders(nodes, experiment.node_supplies, frame_s, report.asleep, plan.sleeps)
    spans = []
    for node, _, start_s, end_s in plan.sleeps:
        first = start + math.floor((start_s + ROUNDING_S) / cell.slot_s)
        spans.append(
            state.work[first : start + math.ceil((end_s - ROUNDING_S) / cell.slot_s), node]
        )
        busy = np.flatnonzero(spans[-1]["sent_symbols"] + spans[-1]["heard_symbols"])
        if len(busy):
            slot = first + busy[0] - start
            message = f"{nodes[node].name} is to sleep through a signal or booking in slot {slot}"
            raise BrokenRuleError("asleep", f"{message}; it must wake by {slot * cell.slot_s:g} s")
    modes = _stretch_modes(cell, state, start, plan.modes)
    ahead = state.slots[start - start % cell.hold_slots : _horizon(cell, start)]
    ahead["mode"] = np.where(ahead["promised_mode"] == NONE, len(cell.modes) - 1, ahead["mode"])
    state.slots["mode"][list(modes)] = list(modes.values())
    for span in spans:
        span["is_asleep"] = True


def _stretch_modes(
    cell: Cell, state: State, start: int, listed: Sequence[tuple[int, int, int]]
) -> dict[int, int]:
    modes, promised, is_held = (
        dict[int, int](),
        state.slots["promised_mode"],
        state.slots["is_held"],
    )
    for slot, _, mode in listed:
        first = slot - slot % cell.hold_slots
        least, is_fixed = max(promised[first], 0), is_held[first] or first in modes
        right = modes.setdefault(first, least if is_fixed else max(mode, least))
        if mode != right:
            given, needed = cell.modes["share"][[mode, right]]
            raise BrokenRuleError(
                "antenna_share",
                f"slot {slot - start} has a share of {given:g}, but a signal, a booking or the "
                f"rest of its stretch holds it to {needed:g}",
            )
    return modes


def _horizon(cell: Cell, start: int) -> int:
    return start + cell.frame_slots + max(cell.k1[1], cell.k2[1])


def _open_slots(
    cell: Cell, state: State, start: int, listed: Sequence[tuple[int, int, int]]
) -> None:
    ahead, is_listed = (
        state.slots[start : _horizon(cell, start)],
        np.zeros((2, _horizon(cell, 0)), bool),
    )
    for slot, direction, _ in listed:
        is_listed[direction, slot - start] = True
    is_listed &= ~state.work["is_asleep"][start : start + len(ahead), 0]
    is_listed[0, cell.frame_slots :] = False
    ahead["may_send"] = is_listed[0] & ahead["has_downlink"]
    ahead["may_hear"] = is_listed[1] & ahead["has_uplink"]


def _check_booked(
    plan: FramePlan, requests: SlottedRequests, stop: int, frame: int, log: RunLog
) -> None:
    """The next request is made from the grants themselves, so a wrong list does no further harm."""
    if plan.booked is None:
        return
    try:
        given, right = (
            sorted({(b["slot"], b["kind"], b["user"]) for b in bookings})
            for bookings in (plan.booked, requests.bookings(stop))
        )
        require(given == right, "booked", f"booked holds {given}, but the grants promise {right}")
    except BrokenRuleError as error:
        log.add_violation(frame, error)
    except (KeyError, TypeError):
        log.add_violation(frame, BrokenRuleError("malformed", "booked cannot be read"))

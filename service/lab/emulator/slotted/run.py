"""One scheduler's run in a slotted cell: its state, and what came of it."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from service.lab.emulator.decisions import Sleep
from service.lab.emulator.experiment import Experiment
from service.lab.emulator.meter import Usage
from service.lab.emulator.outcome import Outcome, RunLog, Violation, run_outcome
from service.lab.emulator.slotted.air import attach_users, end_run
from service.lab.emulator.slotted.meter import by_frame, muted_w, slot_usage, slotted_supply
from service.lab.emulator.slotted.records import NONE, SYMBOLS, Cell, Record, State
from service.lab.emulator.slotted.rival import RivalSetting, run_rival
from service.lab.emulator.slotted.rules import RULES
from service.lab.emulator.slotted.tables import cell_tables, new_state
from service.model.problem import DIRECTIONS


class SlottedRuns:
    """What all runs of one experiment share."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment, self.cell = experiment, cell_tables(experiment)

    def start(self, planned_slots: int = 0) -> State:
        state = new_state(self.experiment, self.cell, planned_slots)
        attach_users(self.cell, state)
        return state

    @functools.cached_property
    def signals_usage(self) -> Usage:
        return slot_usage(self.experiment, self.cell, new_state(self.experiment, self.cell))

    @functools.cached_property
    def floor_w(self) -> float:
        return slotted_supply(self.experiment, self.signals_usage, None).mean_w

    def play_rival(self, setting: RivalSetting) -> State:
        state = self.start()
        # Whole numbers in place of floats would be another type, and compile the kernel anew.
        plain: list[Any] = [type(d)(v) for d, v in zip(RivalSetting(), setting, strict=True)]
        run_rival(self.cell, state, RivalSetting(*plain), False, 0, self.experiment.steps)
        return state

    def rival(self, name: str, setting: RivalSetting, *, sleeps: bool = True) -> Outcome:
        """With `sleeps` it is credited with ideal sleep."""
        outcome = self.outcome(name, self.play_rival(setting), None if sleeps else ())
        outcome.setting = setting._asdict()
        return outcome

    def outcome(
        self, name: str, state: State, sleeps: Sequence[Sleep] | None, log: RunLog | None = None
    ) -> Outcome:
        """Without `sleeps` they are ideal."""
        experiment, cell, tally = self.experiment, self.cell, state.tally[0]
        end_run(cell, state, experiment.steps)
        log = log or RunLog(len(experiment.flow))
        slots, work = state.slots[: experiment.steps], state.work[: experiment.steps]
        weighted_w = work["radiated_w"] * experiment.problem.power_weights
        log.power_w = (by_frame(experiment, weighted_w).sum(axis=1) / cell.frame_slots).tolist()
        log.waiting_bits = slots["waiting_bits"][:: cell.frame_slots].tolist()
        sending = np.clip(work["sent_symbols"] / SYMBOLS, 1 / SYMBOLS, 1)
        cap_use = (work["radiated_w"] / sending).max(axis=0) / experiment.problem.max_power_w
        log.greatest_cap_use = float(cap_use.max())
        log.block_use = int(state.flows["blocks"][::2].sum()) / cell.blocks
        log.block_use /= max(int(slots["has_downlink"].sum()), 1)
        if tally.first_tries:
            log.error_rate = float(tally.lost_tries / tally.first_tries)
        if tally.stated_tries:
            log.stated_error_rate = float(tally.stated_losses / tally.stated_tries)
        for code, breach in zip(RULES, state.breaches, strict=True):
            if breach.frames:
                found = Violation(0, _breach_text(experiment, cell, code, breach))
                log.violations.setdefault(code, found).frames += int(breach.frames)
        if experiment.conditions.supply:
            usage = slot_usage(experiment, cell, state)
            log.supply = slotted_supply(experiment, usage, sleeps)
            log.supply.muted_w = muted_w(experiment, cell, state, usage)
            log.supply.floor_w = self.floor_w
        return run_outcome(experiment, name, state.queues, log)


def _breach_text(experiment: Experiment, cell: Cell, code: str, breach: Record) -> str:
    given, least, most = (
        "none" if code == "reserved_mcs" and value == NONE else f"{value:.7g}"
        for value in (breach.given, breach.least, breach.most)
    )
    user, direction = divmod(int(breach.flow), 2)
    return (
        f"frame {breach.frame}: the {DIRECTIONS[direction]} grant of {experiment.user_ids[user]} "
        f"in slot {breach.slot - breach.frame * cell.frame_slots}: "
    ) + RULES[code].format(given=given, right=least if least == most else f"{least} to {most}")

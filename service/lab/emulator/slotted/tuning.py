"""The slotted cell's rivals by name, tuned with hindsight."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

from service.lab.emulator.outcome import Outcome
from service.lab.emulator.slotted.rival import RivalSetting
from service.lab.emulator.slotted.run import SlottedRuns

CYCLES_S = (0.0, 0.0025, 0.005, 0.01, 0.02, 0.04, 0.08)
DEFAULT_ADDED_DELAY_S = 0.02  # That of /grants, where only a loss of throughput is given.
CARRIED_SHARE = 0.97  # Of what proportional fair carries. No setting may save by carrying less.
LAZY_CYCLE_S = 0.005

Choices = Mapping[str, Sequence[Any]]


def run_slotted_rival(runs: SlottedRuns, name: str) -> Outcome:
    if name == "proportional-fair":
        return runs.rival(name, RivalSetting(), sleeps=False)
    return RivalTuner(runs, name).best()


def rival_choices(runs: SlottedRuns, name: str) -> Choices:
    """What may be tuned. Cell DTX has a cycle on all antennas, and the rule has all the rest."""
    assert runs.experiment.slotted is not None
    signals, shares = (
        runs.experiment.slotted.carrier.signals or (),
        runs.cell.modes["share"].tolist(),
    )
    starts = {s.slot + late for s in signals if s.direction == "downlink" for late in (0, 1)}
    cycles = {"cycle_slots": sorted({max(round(s / runs.cell.slot_s), 1) for s in CYCLES_S})}
    if name == "cell-dtx":
        return cycles
    return {
        "trims_antennas": (False, True)[: len(shares)],
        "offset_slots": sorted(starts)[:3] or [0],
        **cycles,
        "lazy_wakings": (0, 1, 3, 7),
        "follows_up": (False, True),
        "downlink_share": shares,
        "uplink_share": shares,
        "rides_signals": (False, True),
    }


class RivalTuner:
    """The best setting satisfies as many users as sending at once does. Within that it carries
    what proportional fair does, keeps the supply's dial, and then draws least."""

    def __init__(self, runs: SlottedRuns, name: str, choices: Choices | None = None) -> None:
        self._choices, self._runs = choices or rival_choices(runs, name), runs
        self.outcome = functools.cache(functools.partial(runs.rival, name))
        first_slot = rival_choices(runs, "")["offset_slots"][0]
        self._start = RivalSetting(offset_slots=first_slot, by_deadline=True)
        self._fair = self.outcome(RivalSetting())

    def best(self) -> Outcome:
        return self.outcome(self.best_setting())

    def best_setting(self, *given: RivalSetting) -> RivalSetting:
        """It climbs from these, from sending at once, and from waking mostly for deadlines."""
        starts = [self._start, *given]
        if "lazy_wakings" in self._choices:
            cycle = max(round(LAZY_CYCLE_S / self._runs.cell.slot_s), 1)
            starts.append(self._start._replace(cycle_slots=cycle, lazy_wakings=7, follows_up=False))
        return max(map(self._climb, starts), key=self._merit)

    def _climb(self, setting: RivalSetting) -> RivalSetting:
        """One field at a time, until none improves."""
        last = None
        while setting != last:
            last = setting
            for field, values in self._choices.items():
                others = (setting._replace(**{field: value}) for value in values)
                setting = max([setting, *others], key=self._merit)
        return setting

    def _merit(self, setting: RivalSetting) -> tuple[float, ...]:
        outcome = self.outcome(setting)
        carried_bps, fair_bps = (sum(f.carried_bps for f in o.flows) for o in (outcome, self._fair))
        return (
            min(outcome.satisfied_users, self.outcome(self._start).satisfied_users),
            min(carried_bps, CARRIED_SHARE * fair_bps),
            -max(outcome.transfer_mean_s or 0, self._longest_transfer_s),
            -outcome.cost,
        )

    @functools.cached_property
    def _longest_transfer_s(self) -> float:
        profile = self._runs.experiment.conditions.supply
        loss = profile.supply.max_throughput_loss if profile else None
        delay_s = profile.supply.max_added_delay_s if profile else None
        if loss is None and delay_s is None:
            return math.inf
        delay_s = DEFAULT_ADDED_DELAY_S if delay_s is None else delay_s
        return (self._fair.transfer_mean_s or 0) / (1 - (loss or 0)) + delay_s

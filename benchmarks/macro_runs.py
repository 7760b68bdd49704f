"""What the benchmarks on the preset macro share: runs as rows, seed by seed on all cores."""

import functools

from benchmarks.cells import macro_experiment
from benchmarks.closed_loop import FIRST_SEED
from benchmarks.support import on_all_cores
from service.client import LocalClient
from service.lab.emulator.comparison import run_scheduler
from service.lab.emulator.slotted.rival import RivalSetting
from service.lab.emulator.slotted.run import SlottedRuns
from service.lab.emulator.slotted.tuning import RivalTuner, rival_choices
from service.lab.emulator.supply_limit import supply_limit_w

SEEDS, RUN_S = 8, 2.0
RADIOS = ("3gpp", "64t64r")
USERS = (4, 12, 24)
BURST_SHARE = 0.35
RIVAL_LABELS = {
    "proportional-fair": "Proportional fair",
    "cell-dtx": "Cell DTX",
    "fixed-rule": "The rule, on fixed shares",
    "tuned-rule": "The rule",
}


def row(outcome):
    found = {name: v for name, v in vars(outcome).items() if not isinstance(v, list)}
    found["faults"] = outcome.violation_frames + sum(outcome.failures.values())
    found["carried_bps"] = sum(flow.carried_bps for flow in outcome.flows)
    if supply := found.pop("supply"):
        found |= {f"supply.{name}": getattr(supply, name) for name in ("mean_w", "floor_w")}
        found["above_w"] = supply.mean_w - supply.floor_w
    return found


def ours(users, seed, *, scheduler="grants", with_limit=False, **given):
    experiment = macro_experiment(users, seed, **given)
    outcome = run_scheduler(experiment, scheduler, LocalClient())
    return row(outcome) | ({"limit_w": supply_limit_w(experiment, outcome)} if with_limit else {})


class OneRadio(SlottedRuns):
    """A rival does not know what it draws, so `played` meters each run on every radio at once."""

    def __init__(self, experiment, radio, played):
        super().__init__(experiment)
        self._radio, self._played = radio, played

    def rival(self, name, setting, *, sleeps=True):
        return self._played(setting, sleeps)[self._radio]


def on_each_radio(users, seed, **given):
    """Their antennas' shares must be the same."""

    @functools.cache
    def played(setting, sleeps):
        state = radios[RADIOS[0]].play_rival(setting)
        return {r: runs.outcome("", state, None if sleeps else ()) for r, runs in radios.items()}

    radios = {
        radio: OneRadio(macro_experiment(users, seed, supply=radio, **given), radio, played)
        for radio in RADIOS
    }
    assert len({runs.cell.modes.tobytes() for runs in radios.values()}) == 1
    return radios


def _tuned_rivals(users, seed, run_s):
    found = {}
    for radio, runs in on_each_radio(users, seed, run_s=run_s).items():
        shares = {**rival_choices(runs, "tuned-rule"), "trims_antennas": [False]}
        fixed = RivalTuner(runs, "tuned-rule", shares).best_setting()
        found[radio, "proportional-fair"] = row(runs.rival("", RivalSetting(), sleeps=False))
        for name, setting in (
            ("cell-dtx", RivalTuner(runs, "cell-dtx").best_setting()),
            ("fixed-rule", fixed),
            ("tuned-rule", RivalTuner(runs, "tuned-rule").best_setting(fixed)),
        ):
            found[radio, name] = row(runs.rival(name, setting))
    return found


@functools.cache
def tuned_rivals(seeds, run_s):
    """By users, then radio and rival. Parts that run together share them."""
    return by_seed(_tuned_rivals, USERS, seeds, run_s)


def by_seed(job, cases, seeds, run_s):
    """`job(case, seed, run_s)` gives rows by key. This lists them by case and key."""
    tiny = {"run_s": 0.02, "burst_share": BURST_SHARE}
    for scheduler in ("grants", "guided"):  # Compiled once, before the processes part.
        ours(2, 0, scheduler=scheduler, **tiny)
    jobs = [(case, FIRST_SEED + seed, run_s) for case in cases[::-1] for seed in range(seeds)]
    found = {case: {} for case in cases}
    for (case, *_), rows in zip(jobs, on_all_cores(job, jobs), strict=True):
        for key, own in rows.items():
            found[case].setdefault(key, []).append(own)
    return found


def faults_text(*tables):
    rows = [own for table in tables for case in table.values() for r in case.values() for own in r]
    broken = [own for own in rows if own.get("faults")]
    first = broken and (broken[0]["violations"] or broken[0]["failures"])
    return f"\nRuns with a violation or a refusal: {len(broken)} of {len(rows)}. {first or ''}"

"""The supply meter. It goes by the work and sleep that took place, whatever an answer states."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from service.lab.emulator.decisions import ROUNDING_S, Sleep, Work
from service.lab.emulator.experiment import Experiment
from service.lab.emulator.sleep import sleeps_through
from service.numerics.arrays import Bools, Floats

STATES = ("radiate", "send", "receive", "idle", "sleep", "transition")
KWH_A_DAY_PER_W = 24 / 1000


@dataclass
class SupplyOutcome:
    mean_w: float
    kwh_per_day: float
    bs_w: float
    users_w: list[float]
    relays_w: list[float]
    state_w: dict[str, dict[str, float]]  # By kind of node, then by state.
    has_ideal_sleep: bool
    bs_awake_share: float  # Of the time.
    relay_awake_share: list[float]
    relay_busy_share: list[float]
    frame_w: list[float]
    frame_awake_share: list[list[float]]  # For the base station, then each relay.
    limit_w: float | None = None  # Where one is known: no schedule of these rates draws less.
    stated_w: float | None = None  # By the answers' supply_j.
    floor_w: float | None = None  # What the cell draws with no traffic and ideal sleep.
    muted_w: float = 0.0  # What the same work would have drawn more on all antennas.


class Usage(NamedTuple):
    """By stretch of time and node."""

    radiate_j: Floats
    send_j: Floats
    receive_j: Floats
    busy_s: Floats


class Meter:
    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment
        self._work: list[Work] = []
        self._sleeps: list[Sleep] = []

    def add(self, work: Work, sleeps: Sequence[Sleep]) -> None:
        """One frame after the other."""
        now_s = len(self._work) * self._experiment.conditions.frame_s
        self._work.append(work._replace(start_s=now_s + work.start_s, end_s=now_s + work.end_s))
        self._sleeps += [Sleep(n, level, now_s + a, now_s + b) for n, level, a, b in sleeps]

    def read(self, *, has_ideal_sleep: bool) -> SupplyOutcome:
        experiment, supplies = self._experiment, self._experiment.node_supplies
        work = Work(*map(np.concatenate, zip(*self._work, strict=True)))
        frame = np.arange(len(self._work)).repeat([len(w.start_s) for w in self._work])

        def over_time(values: Floats) -> Floats:
            sums = np.zeros((len(self._work), len(supplies)))
            np.add.at(sums, frame, values * (work.end_s - work.start_s)[:, None])
            return sums

        send_s, receive_s = over_time(work.sends), over_time(work.receives)
        usage = Usage(
            over_time(work.sends * work.power_w) * experiment.problem.power_weights,
            send_s * [s.send_w for s in supplies],
            receive_s * [s.receive_w for s in supplies],
            send_s + receive_s,
        )
        sleeps, is_busy = self._sleeps, work.sends + work.receives > 0
        if has_ideal_sleep:
            sleeps = ideal_sleeps(experiment, work.start_s, work.end_s, is_busy)
        outcome = read_meter(experiment, usage, sleeps, has_ideal_sleep=has_ideal_sleep)
        rest = ideal_sleeps(experiment, work.start_s, work.end_s, np.zeros_like(is_busy))
        idle = Usage(*np.zeros((4, *send_s.shape)))
        outcome.floor_w = read_meter(experiment, idle, rest, has_ideal_sleep=True).mean_w
        return outcome


def ideal_sleeps(
    experiment: Experiment, start_s: Floats, end_s: Floats, is_busy: Bools
) -> list[Sleep]:
    """They fill each pause in the cheapest way, as if its end had been known."""
    sleeps = list[Sleep]()
    for node, supply in enumerate(experiment.node_supplies):
        if not supply.sleep:
            continue
        from_s = np.append(0, end_s[is_busy[:, node]])
        to_s = np.append(start_s[is_busy[:, node]], experiment.conditions.run_s)
        fits = to_s - from_s >= min(level.transition_s for level in supply.sleep) - ROUNDING_S
        for pause_s in zip(from_s[fits].tolist(), to_s[fits].tolist(), strict=True):
            sleeps += sleeps_through(node, supply, *pause_s)
    return sleeps


def read_meter(
    experiment: Experiment, usage: Usage, sleeps: Sequence[Sleep], *, has_ideal_sleep: bool
) -> SupplyOutcome:
    """`usage` is by frame."""
    frame_s, idle_w = experiment.conditions.frame_s, [s.idle_w for s in experiment.node_supplies]
    asleep_s, sleep_j, transition_j = _sleep_by_frame(experiment, sleeps)
    idle_j = np.maximum(frame_s - usage.busy_s - asleep_s, 0) * idle_w
    power_w = np.array([*usage[:3], idle_j, sleep_j, transition_j]) / frame_s
    awake, busy = np.clip(1 - asleep_s / frame_s, 0, 1), usage.busy_s.mean(axis=0) / frame_s
    return _outcome(power_w, awake, busy, experiment.problem.user_count, has_ideal_sleep)


def _sleep_by_frame(experiment: Experiment, sleeps: Sequence[Sleep]) -> Floats:
    """The time asleep, its energy and that of the transitions: (3, frames, nodes)."""
    frame_s, frames = experiment.conditions.frame_s, experiment.conditions.frames
    sums = np.zeros((3, frames, len(experiment.node_supplies)))
    for node, index, start_s, end_s in sleeps:
        level = experiment.node_supplies[node].sleep[index]
        first = min(int(start_s / frame_s + 1e-6), frames - 1)
        sums[2, first, node] += level.transition_j
        for frame in range(first, min(int(end_s / frame_s) + 1, frames)):
            inside_s = max(min(end_s, (frame + 1) * frame_s) - max(start_s, frame * frame_s), 0)
            sums[0, frame, node] += inside_s
            sums[1, frame, node] += inside_s * level.power_w
    return sums


def _outcome(
    power_w: Floats, awake: Floats, busy: Floats, users: int, has_ideal_sleep: bool
) -> SupplyOutcome:
    """`power_w` is (states, frames, nodes)."""
    state_w = power_w.mean(axis=1)
    node_w = state_w.sum(axis=0)
    kinds = {"bs": slice(1), "users": slice(1, 1 + users), "relays": slice(1 + users, None)}
    return SupplyOutcome(
        float(node_w.sum()),
        float(node_w.sum()) * KWH_A_DAY_PER_W,
        float(node_w[0]),
        node_w[kinds["users"]].tolist(),
        node_w[kinds["relays"]].tolist(),
        {
            kind: dict(zip(STATES, state_w[:, nodes].sum(axis=1).tolist(), strict=True))
            for kind, nodes in kinds.items()
        },
        has_ideal_sleep,
        float(awake[:, 0].mean()),
        awake[:, kinds["relays"]].mean(axis=0).tolist(),
        busy[kinds["relays"]].tolist(),
        power_w.sum(axis=(0, 2)).tolist(),
        np.delete(awake, kinds["users"], axis=1).T.round(3).tolist(),
    )

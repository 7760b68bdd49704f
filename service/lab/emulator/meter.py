"""The supply meter. It goes by the work and sleep that took place, whatever an answer states."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from service.lab.emulator.decisions import Sleep, Work
from service.lab.emulator.experiment import Experiment
from service.lab.emulator.sleep import sleeps_through
from service.numerics.arrays import Floats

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
    limit_w: float | None = None  # On a still channel: no schedule of these rates draws less.
    stated_w: float | None = None  # By the answers' supply_j.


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
        """Ideal sleep fills each pause in the cheapest way, as if its end had been known."""
        experiment, frames = self._experiment, len(self._work)
        frame_s, supplies = experiment.conditions.frame_s, experiment.node_supplies
        work = Work(*map(np.concatenate, zip(*self._work, strict=True)))
        frame = np.arange(frames).repeat([len(w.start_s) for w in self._work])

        def over_time(values: Floats) -> Floats:
            sums = np.zeros((frames, len(supplies)))
            np.add.at(sums, frame, values * (work.end_s - work.start_s)[:, None])
            return sums

        send_s, receive_s = over_time(work.sends), over_time(work.receives)
        sleeps = self._ideal_sleeps(work) if has_ideal_sleep else self._sleeps
        asleep_s, sleep_j, transition_j = self._sleep_by_frame(sleeps)
        send_w, receive_w, idle_w = np.array(
            [(s.send_w, s.receive_w, s.idle_w) for s in supplies]
        ).T
        energy_j = [
            over_time(work.sends * work.power_w) * experiment.problem.power_weights,
            send_s * send_w,
            receive_s * receive_w,
            np.maximum(frame_s - send_s - receive_s - asleep_s, 0) * idle_w,
            sleep_j,
            transition_j,
        ]
        awake = np.clip(1 - asleep_s / frame_s, 0, 1)
        busy = (send_s + receive_s).mean(axis=0) / frame_s
        users = experiment.problem.user_count
        return _outcome(np.array(energy_j) / frame_s, awake, busy, users, has_ideal_sleep)

    def _ideal_sleeps(self, work: Work) -> list[Sleep]:
        run_s, sleeps = len(self._work) * self._experiment.conditions.frame_s, list[Sleep]()
        for node, supply in enumerate(self._experiment.node_supplies):
            is_busy = work.sends[:, node] + work.receives[:, node] > 0
            starts_s = np.append(0, work.end_s[is_busy]).tolist()
            ends_s = np.append(work.start_s[is_busy], run_s).tolist()
            for start_s, end_s in zip(starts_s, ends_s, strict=True):
                sleeps += sleeps_through(node, supply, start_s, end_s)
        return sleeps

    def _sleep_by_frame(self, sleeps: Sequence[Sleep]) -> Floats:
        """The time asleep, its energy and that of the transitions: (3, frames, nodes)."""
        frame_s, supplies = self._experiment.conditions.frame_s, self._experiment.node_supplies
        frames = len(self._work)
        sums = np.zeros((3, frames, len(supplies)))
        for node, index, start_s, end_s in sleeps:
            level, first = (
                supplies[node].sleep[index],
                min(int(start_s / frame_s + 1e-6), frames - 1),
            )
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

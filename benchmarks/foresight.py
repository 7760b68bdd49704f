"""A lower bound on the energy of any scheduler that is never late, even one that knows the future.

Give each flow a water level in each frame. A packet then pays the lowest level before its deadline,
and a subcarrier earns what it carries at those levels, less its power. Payments less earnings are a
dual function: a bound at any levels. L-BFGS raises a smoothed form of it, and the exact link model
scores the result. Caps are left out, which can only lower the bound.
"""

import math
from typing import NamedTuple

import numba
import numpy as np
from scipy.optimize import minimize

from benchmarks.capacity import SEEDS
from benchmarks.cells import preset_experiment
from benchmarks.support import markdown_table, on_all_cores
from service.lab.emulator.queues import new_queues
from service.model.link import Link, best_drive, high_rate_costs, snr_costs

USERS = (8, 31)  # The second is the best rival's capacity.
# The smoothing of the choice of user, that of the choice of frame, and the iterations.
STAGES = ((1, 0.1, 40), (0.3, 0.03, 70), (0.1, 0.01, 120), (0.03, 0.003, 120))
DRIVE_ITERATIONS = 8


class Packets(NamedTuple):
    flow: np.ndarray
    first_frame: np.ndarray
    last_frame: np.ndarray
    nats: np.ndarray


@numba.njit(fastmath=True)
def _payments(log_level, packets, smoothing, slope):
    total = 0.0
    for p, flow in enumerate(packets.flow):
        window = slice(packets.first_frame[p], packets.last_frame[p] + 1)
        lowest = log_level[window, flow].min()
        share = np.exp((lowest - log_level[window, flow]) / smoothing)
        payment = packets.nats[p] * math.exp(lowest - smoothing * math.log(share.mean()))
        slope[window, flow] += payment * share / share.sum()
        total += payment
    return total


@numba.njit(fastmath=True)
def _smooth_earnings(log_level, floor, drive, max_nats, smoothing, slope):
    """With each subcarrier's relay and drive fixed, and its users sharing it by a softmax."""
    total, log_floor, most_snr = 0.0, np.log(floor), math.expm1(max_nats)
    worth = np.empty_like(floor)
    for frame in range(len(log_level)):
        gain, best = -drive, np.zeros(floor.shape[1])
        for flow, height in enumerate(log_level[frame]):
            level = math.exp(height)
            for n in range(len(best)):
                worth[flow, n] = level * min(max(height - log_floor[flow, n], 0.0), max_nats)
                power = min(max(level - floor[flow, n], 0.0), floor[flow, n] * most_snr)
                gain[flow // 2, n] += worth[flow, n] - power
        for row in gain:
            best = np.maximum(best, row)
        sums = np.exp(-best / smoothing)
        for user, n in np.ndindex(gain.shape):
            lead = (gain[user, n] - best[n]) / smoothing
            gain[user, n] = math.exp(lead) if lead > -12 else 0.0
            sums[n] += gain[user, n]
        total += (best + smoothing * np.log(sums)).sum()
        for flow in range(len(floor)):
            slope[frame, flow] -= (gain[flow // 2] * worth[flow] / sums).sum()
    return total


@numba.njit
def _fill(levels, costs, gap, max_nats):
    """Both SNRs by water filling, and their worth less their power."""
    down = min(max(levels[0] / costs[0], gap), gap * math.exp(max_nats)) - gap
    up = min(max(levels[1] / costs[1], gap), gap * math.exp(max_nats)) - gap
    worth = levels[0] * math.log1p(down / gap) + levels[1] * math.log1p(up / gap)
    return down, up, worth - costs[0] * down - costs[1] * up


@numba.njit
def _exact_earnings(level, hops, gap, max_nats):
    total = 0.0
    for frame, n in np.ndindex((len(level), hops.shape[2])):
        best = 0.0
        for user, relay in np.ndindex(hops.shape[:2]):
            h, levels = hops[user, relay, n], level[frame, 2 * user : 2 * user + 2]
            link = Link(h[0], h[1], h[2], h[3])
            down, up, at_most = _fill(levels, high_rate_costs(link), gap, max_nats)
            for _ in range(DRIVE_ITERATIONS if at_most > best else 0):
                drive = best_drive(link, down, up)
                down, up, gain = _fill(levels, snr_costs(link, drive, 1 / drive), gap, max_nats)
                best = max(best, gain - drive)
        total += best
    return total


def _due_packets(experiment):
    frames, frame_s = experiment.conditions.frames, experiment.conditions.frame_s
    queues = new_queues(experiment.arrivals, experiment.max_delay_s, frame_s)
    flow, first = experiment.flow.repeat(np.diff(queues.first)), queues.arrival_s // frame_s + 1
    is_due = queues.last_frame < frames
    windows = np.c_[flow, first.astype(int), queues.last_frame][is_due]
    windows, window = np.unique(windows, axis=0, return_inverse=True)
    bits = np.bincount(window.ravel(), queues.bits[is_due])
    return Packets(*windows.T.copy(), bits / (experiment.problem.bps_per_nat * frame_s))


def _fixed_costs(hops, flow_nats, gap):
    """Each flow's floors and each user's drives, through the relay that suits its mix of bits."""
    mix = flow_nats.reshape(-1, 1, 1, 2) / flow_nats.reshape(-1, 2).sum(axis=1)[:, None, None, None]
    first, second = hops[..., 0::2], hops[..., 1::2]
    drive = np.sqrt((mix * first * second).sum(axis=3, keepdims=True))
    cost = first + second + drive + first * second / drive
    relay = (mix * cost).sum(axis=3, keepdims=True).argmin(axis=1, keepdims=True)
    cost, drive = (np.take_along_axis(table, relay, 1)[:, 0] for table in (cost, drive))
    return gap * cost.swapaxes(1, 2).reshape(len(flow_nats), -1), drive[..., 0].copy()


def _raise_bound(log_level, packets, hops, gap, max_nats):
    """The levels, and the bound on the mean power."""
    flow_nats = np.bincount(packets.flow, packets.nats)
    floor, drive = _fixed_costs(hops, flow_nats, gap)
    step = (flow_nats * np.exp(log_level).mean(axis=0) / len(log_level)) ** -0.5

    def loss(steps, user_smoothing, frame_smoothing):
        at, slope = (steps.reshape(log_level.shape) * step).clip(-15, 15), np.zeros_like(log_level)
        value = _payments(at, packets, frame_smoothing, slope)
        value -= _smooth_earnings(at, floor, drive, max_nats, user_smoothing, slope)
        return -value, -(slope * step).ravel()

    steps = (log_level / step).ravel()
    for *smoothing, iterations in STAGES:
        options = {"maxfun": iterations}
        steps = minimize(loss, steps, tuple(smoothing), "L-BFGS-B", True, options=options).x
    found = steps.reshape(log_level.shape) * step
    paid = _payments(found, packets, 1e-12, np.zeros_like(found))
    return found, (paid - _exact_earnings(np.exp(found), hops, gap, max_nats)) / len(found)


def _measure(users, seed):
    experiment = preset_experiment("5g", users, seed)
    problem, frames = experiment.problem, experiment.conditions.frames
    loss_w = problem.noise_w / experiment.gains_at(0.0).astype(float)
    bs, user, weights = loss_w[:1], loss_w[1:], problem.power_weights
    hops = weights[0] * bs, weights[-1] * user, weights[1] * user, weights[-1] * bs
    hops, packets = np.stack(np.broadcast_arrays(*hops), axis=3), _due_packets(experiment)
    mean_nats = np.bincount(packets.flow, packets.nats) / frames
    floor_w = _fixed_costs(hops, mean_nats, problem.snr_gap)[0]
    unit_w = np.median(floor_w)
    radio = hops / unit_w, problem.snr_gap, min(problem.max_nats, 30.0)
    start, flows = np.log(np.median(floor_w / unit_w, axis=1))[None] + 1, np.arange(2 * users)
    steady, limit = _raise_bound(start, Packets(flows, 0 * flows, 0 * flows, mean_nats), *radio)
    _, bound = _raise_bound(steady.repeat(frames, axis=0), packets, *radio)
    return limit * unit_w, bound * unit_w, mean_nats.sum() * problem.bps_per_nat


def run():
    rows = []
    for users in USERS:
        limit_w, bound_w, bps = np.sum(on_all_cores(_measure, [(users, s) for s in SEEDS]), axis=0)
        figures = f"{1e9 * limit_w / bps:.1f}", f"{1e9 * bound_w / bps:.1f}"
        rows.append([users, *figures, f"{bound_w / limit_w:.2f}"])
    return markdown_table(["Users", "The limit, nJ per bit", "With foresight", "Ratio"], rows)

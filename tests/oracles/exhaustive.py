"""The optimum without caps, by trying every assignment, relay and set of open subcarriers."""

import itertools

import numpy as np


def demands_nats(problem):
    return 2 * len(problem.noise_w) * np.log(2) * problem.required_rate_bps / problem.bandwidth_hz


def exhaustive_power_w(problem):
    everything = 2 ** len(problem.noise_w)
    best = np.zeros(everything)  # For each set of subcarriers: the services so far, within it.
    sets = np.arange(everything)
    for service, nats in zip(problem.services, demands_nats(problem), strict=True):
        alone = _power_on_each_set(problem, service.user, nats)
        best = np.array([np.min((alone + best[s ^ sets])[(sets & s) == sets]) for s in sets])
    return best[-1]


def _power_on_each_set(problem, user, nats):
    relays, subcarriers = problem.bs_gain.shape
    choice = np.array(list(itertools.product(range(-1, relays), repeat=subcarriers)))[1:]
    is_open, columns = choice >= 0, np.arange(subcarriers)
    h = problem.bs_gain[choice, columns] / problem.noise_w
    g = problem.user_gain[user][choice, columns] / problem.noise_w
    alpha = 1 / np.sqrt(h * g)
    for _ in range(40):
        cost = np.where(is_open, (1 + g * alpha) * (1 + h * alpha) / (h * g * alpha), np.inf)
        x = problem.snr_gap * sum(np.expm1(sorted_water_filling(cost, u)) for u in nats)
        alpha = np.sqrt(np.maximum(x, 1e-30) / (h * g * (x + 1)))
    power_w = (x / h + x / g + 2 * np.sqrt(x * (x + 1) / (h * g))).sum(axis=1)
    on_set = np.full(2**subcarriers, np.inf)
    np.minimum.at(on_set, is_open @ 2**columns, power_w)
    return on_set


def sorted_water_filling(floors, nats):
    """Textbook water filling of each row: the lowest level over all counts of wet subcarriers."""
    logs = np.log(floors)
    levels = (nats + np.cumsum(np.sort(logs), axis=-1)) / np.arange(1, logs.shape[-1] + 1)
    return np.maximum(levels.min(axis=-1, keepdims=True) - logs, 0)

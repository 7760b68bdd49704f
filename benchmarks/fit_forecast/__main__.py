"""Policy iteration: schedule with the forecast, fit it to what waiting did cost, and repeat."""

import warnings

import numpy as np
import orjson
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPRegressor

from benchmarks.fit_forecast.cells import draw_cell
from benchmarks.fit_forecast.samples import constant_network, run_samples
from benchmarks.support import on_all_cores
from service.scheduling.forecast import FITTED, Network
from service.scheduling.outlook import INPUTS

ROUNDS = 24
FIRST_CELLS, MORE_CELLS = 12, 2  # In the first round, and added in each further one.
KEPT_SHARE = 0.4  # Of all cells so far. The older ones were run with a worse forecast.
DRAWS_A_CELL = 12_000
HIDDEN_UNITS = (48, 24)
LEARNING_RATES = (3e-3, 2e-3, 1e-3, 4e-4, 1e-4)  # One pass over the samples at each.
OUTSIDE_SHARE = 1e-4  # Of the samples, at each end of an input's range.
DIGITS = 4


def _draw_samples(number, network):
    experiment, keeps_state = draw_cell(number)
    inputs, cost, weight = run_samples(experiment, network, keeps_state)
    if len(cost) == 0:
        return inputs, cost
    draws = min(DRAWS_A_CELL // (1 + number % 2), 2 * len(cost))
    drawn = np.random.default_rng(number).choice(len(cost), draws, p=weight)
    return inputs[drawn], cost[drawn]


def fit(model, samples):
    """The Poisson loss fits the logarithm of the mean cost, which is what a bit is worth."""
    inputs, cost = map(np.concatenate, zip(*samples, strict=True))
    least, most = np.quantile(inputs[::5], [OUTSIDE_SHARE, 1 - OUTSIDE_SHARE], axis=0)
    inputs = inputs.clip(least, most).astype(np.float32)
    for rate in LEARNING_RATES:
        model.set_params(learning_rate_init=rate).fit(inputs, cost.astype(np.float32))
    layers = map(np.vstack, zip(model.coefs_, model.intercepts_, strict=True))
    return Network(*(array.astype(float).round(DIGITS) for array in (least, most, *layers)))


def main():
    model = MLPRegressor(
        loss="poisson",
        hidden_layer_sizes=HIDDEN_UNITS,
        alpha=0.005,
        batch_size=512,
        max_iter=1,
        warm_start=True,
        random_state=0,
    )
    warnings.simplefilter("ignore", ConvergenceWarning)  # Each call is meant to make one pass.
    network, samples = constant_network(0.0), []
    for round_ in range(ROUNDS):
        numbers = range(len(samples), len(samples) + FIRST_CELLS + MORE_CELLS * round_)
        samples += on_all_cores(_draw_samples, [(number, network) for number in numbers])
        network = fit(model, samples[-max(round(KEPT_SHARE * len(samples)), len(numbers)) :])
        stored = {"inputs": INPUTS} | {n: array.tolist() for n, array in network._asdict().items()}
        FITTED.write_bytes(orjson.dumps(stored, option=orjson.OPT_APPEND_NEWLINE))
        print(f"round {round_ + 1} of {ROUNDS}: loss {model.loss_:.4f}", flush=True)


if __name__ == "__main__":
    main()

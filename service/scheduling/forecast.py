"""What a bit will cost if it waits: a small neural network, fitted by `benchmarks.fit_forecast`.

It only moves deferrable bits between frames. Firm bits, priorities and caps do not depend on it.
"""

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np
import orjson

from service.numerics.arrays import Floats
from service.numerics.compiled import kernel

FITTED = Path(__file__).with_name("forecast.json")
LARGEST_OFFSET = 3.0


class Network(NamedTuple):
    """Two hidden layers of rectified linear units. Each matrix ends in a row of biases."""

    least: Floats  # (inputs,): inputs are held to the range that it was fitted on
    most: Floats
    first: Floats
    second: Floats
    last: Floats


@functools.cache
def fitted_network() -> Network:
    stored = orjson.loads(FITTED.read_bytes())
    return Network(*(np.array(stored[name]) for name in Network._fields))


@kernel
def forecast(network: Network, inputs: Floats) -> Floats:
    """For each row of `inputs`, the logarithm of a nat's worth over the usual water level."""
    held = np.empty((inputs.shape[1], len(inputs)), np.float32)
    for place in range(len(held)):
        least, most = network.least[place], network.most[place]
        for point in range(len(inputs)):
            value = inputs[point, place]
            held[place, point] = min(value, most) if value > least else least
    hidden = _layer(network.second, _layer(network.first, held, 0.0), 0.0)
    offset = _layer(network.last, hidden, -LARGEST_OFFSET)[0]
    log_worth = np.empty(len(inputs))
    for point in range(len(inputs)):
        log_worth[point] = min(offset[point], LARGEST_OFFSET)
    return log_worth


@kernel
def _layer(weights: Floats, below: np.ndarray, least: float) -> np.ndarray:
    """Loops, since a matrix product could start threads in a worker that has one core."""
    above = np.empty((weights.shape[1], below.shape[1]), np.float32)
    for unit in range(len(above)):
        row = above[unit]
        for point in range(len(row)):
            row[point] = weights[-1, unit]
        for place in range(len(below)):
            weight, values = np.float32(weights[place, unit]), below[place]
            for point in range(len(row)):
                row[point] += weight * values[point]
        for point in range(len(row)):
            row[point] = max(row[point], np.float32(least))
    return above

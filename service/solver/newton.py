"""A damped Newton step in the logarithms of multipliers, each kept within its limits."""

import math

import numpy as np

from service.numerics.arrays import Floats
from service.numerics.compiled import kernel, summing_kernel


@kernel
def newton_step(
    multipliers: Floats,
    lowest: Floats,
    highest: Floats,
    gradient: Floats,
    curvature: Floats,
    radius: float,
) -> tuple[Floats, float]:
    """Step uphill on a concave function; return the new multipliers and the gain to expect.

    Only the lower triangle of `curvature` (the negated Hessian) is read. Each multiplier is damped
    by its gradient over `radius`: that limits a step which has no curvature to go by, and fades
    as the gradient does.
    """
    moving = np.empty(len(gradient), np.int32)
    size = 0
    for j in range(len(gradient)):
        at_floor = multipliers[j] <= lowest[j] and gradient[j] <= 0
        at_ceiling = multipliers[j] >= highest[j] and gradient[j] >= 0
        if not (at_floor or at_ceiling):
            moving[size] = j
            size += 1
    matrix = np.empty((size, size))
    step = np.empty(size)
    for row in range(size):
        j = moving[row]
        for column in range(row + 1):
            matrix[row, column] = curvature[j, moving[column]]
        matrix[row, row] = max(matrix[row, row], 0.0) * (1 + 1e-9) + abs(gradient[j]) / radius
        step[row] = gradient[j]
    _solve_in_place(matrix, step)

    stepped = multipliers.copy()
    gain = 0.0
    for row in range(size):
        j = moving[row]
        factor = math.exp(min(max(step[row], -3.0), 3.0))
        stepped[j] = min(max(multipliers[j] * factor, lowest[j]), highest[j])
        gain += 0.5 * gradient[j] * step[row]
    return stepped, gain


@summing_kernel
def _solve_in_place(matrix: Floats, vector: Floats) -> None:
    """Cholesky's method, leaving singular directions at zero. Numba's own needs SciPy."""
    size = len(vector)
    for row in range(size):
        for column in range(row + 1):
            rest = matrix[row, column]
            for k in range(np.uint64(column)):  # Unsigned, so that the loop is vectorised.
                rest -= matrix[row, k] * matrix[column, k]
            if column < row:
                matrix[row, column] = rest / matrix[column, column]
            else:
                matrix[row, row] = math.sqrt(rest) if rest > 1e-13 * matrix[row, row] else math.inf
        for k in range(row):
            vector[row] -= matrix[row, k] * vector[k]
        vector[row] /= matrix[row, row]
    for row in range(size - 1, -1, -1):
        vector[row] /= matrix[row, row]
        for k in range(row):
            vector[k] -= matrix[row, k] * vector[row]

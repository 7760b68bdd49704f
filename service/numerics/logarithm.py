"""A logarithm that a loop can take in vector instructions, as it cannot `math.log`."""

import math

import numpy as np

from service.numerics.compiled import inline_kernel

ROOT_OF_A_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


@inline_kernel
def inline_log(value: float) -> float:
    """Of a positive number, to within 1e-12."""
    bits = np.float64(value).view(np.int64) + (0x3FF0000000000000 - ROOT_OF_A_HALF_BITS)
    # Written into the mantissa of 2^52, the exponent's bits are a float with no conversion.
    exponent = np.int64((bits >> 52) | 0x4330000000000000).view(np.float64) - (2.0**52 + 1023)
    mantissa = np.int64((bits & (2**52 - 1)) + ROOT_OF_A_HALF_BITS).view(np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)  # The mantissa's logarithm is 2 artanh(ratio).
    square = ratio * ratio
    tail = 1 / 7 + square * (1 / 9 + square * (1 / 11 + square * (1 / 13)))
    series = 1 + square * (1 / 3 + square * (1 / 5 + square * tail))
    return float(exponent * math.log(2) + 2 * ratio * series)

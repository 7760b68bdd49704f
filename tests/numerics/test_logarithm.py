import math

import numpy as np
import pytest

from service.numerics.logarithm import inline_log


def test_agrees_with_the_standard_library_over_all_magnitudes():
    near_the_seams = np.outer([0.5, math.sqrt(0.5), 1, math.sqrt(2)], [1 - 1e-15, 1, 1 + 1e-15])
    for value in [*np.geomspace(1e-300, 1e300, 2001), *near_the_seams.ravel()]:
        assert inline_log(value) == pytest.approx(math.log(value), rel=0, abs=1e-12)

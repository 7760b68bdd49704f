"""The lasting mean of a moving user's gains, from its reports over several frames."""

import math

from service.numerics.arrays import Floats
from service.numerics.compiled import hot_kernel, inline_kernel

FADE_WAVELENGTHS = 0.4  # Reports from places this far apart are independent.
GAIN_MEMORY_S = 1.0  # Of a hop's mean gain: a walker's shadowing changes no faster.
SURPRISE = 4.5  # Standard deviations, beyond which a report is not just faded.
OVERRATING = 3.0  # The best-seeming relay's log gain is too high by this times its variance.


@hot_kernel
def add_report(
    band_mean: Floats,
    variance: float,
    fades: float,
    doppler_hz: float,
    frame_s: float,
    mean_gain: Floats,
) -> float:
    """For one user's paths. Returns how many independent reports the means now rest on, which was
    `fades`. A report that fading cannot explain, as behind a corner, starts its mean anew."""
    fresh_fades = min(doppler_hz * frame_s / FADE_WAVELENGTHS, 1.0)
    fades = max(fades * math.exp(-frame_s / GAIN_MEMORY_S) + fresh_fades, 1.0)
    widest = math.exp(SURPRISE * math.sqrt(variance))
    surprises = live = 0
    for path, reported in enumerate(band_mean):
        live += reported > 0
        if fades == 1 or not reported / widest < mean_gain[path] < reported * widest:
            mean_gain[path], surprises = reported, surprises + (reported > 0)
        mean_gain[path] += (reported - mean_gain[path]) * fresh_fades / fades
    return 1.0 if 2 * surprises > live else fades


@inline_kernel
def caution(variance: float, fades: float) -> float:
    """The factor on such a mean. The path that seems the best is the likeliest to be overrated."""
    return math.exp(-OVERRATING * min(variance, 0.2) / fades)

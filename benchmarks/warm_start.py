"""The solver's time for the next frame, cold and from the last frame's answer."""

import numpy as np

from benchmarks.support import allocate, markdown_table
from benchmarks.workloads import BANDWIDTH_HZ, LOADS, Size, make_request, with_caps
from service.lab.channels.fading import ModelledFading
from service.lab.emulator.channel import with_gains

DOPPLER_HZ = 5
LAGS_S = (0.001, 0.01)
CASES = [
    (Size(16, 6, 2), False),
    (Size(273, 8, 8), False),
    (Size(1200, 8, 16), False),
    (Size(273, 8, 32, 32), False),
    (Size(273, 8, 8, 4), True),
    (Size(273, 8, 32, 32), True),
]


def run():
    rows = [
        [f"{size}{', capped' * capped}", *_mean_times_ms(size, capped)] for size, capped in CASES
    ]
    lags = [f"Warm, {1e3 * lag_s:g} ms old" for lag_s in LAGS_S]
    return markdown_table(["Problem (mean solver time in ms)", "Cold", *lags], rows)


def _mean_times_ms(size, capped):
    times_s = []
    for seed in range(32):
        request, rng = make_request(size, LOADS[seed % 4], seed=seed), np.random.default_rng(seed)
        links, band = (1 + size.users) * size.relays, {"bandwidth_hz": BANDWIDTH_HZ}
        fading = ModelledFading(
            "tdl-c", links, size.subcarriers, rng, doppler_hz=DOPPLER_HZ, **band
        )
        request = _on_channel(request, fading.gains(0), size)
        if capped:
            request = with_caps(request, allocate(request), "user", seed)
        earlier = [allocate(_on_channel(request, fading.gains(-lag_s), size)) for lag_s in LAGS_S]
        starts = [None, *(answer["subcarriers"] for answer in earlier)]
        repeats = [
            [allocate(request, warm_start=s)["solve_time_s"] for s in starts] for _ in range(3)
        ]
        times_s.append(np.min(repeats, axis=0))
    return [f"{1e3 * time_s:.1f}" for time_s in np.mean(times_s, axis=0)]


def _on_channel(request, gains, size):
    return with_gains(request, 1e-10 * gains.reshape(-1, size.relays, size.subcarriers))

"""An on-off source into one server, event by event."""

import random

import numpy as np


def simulate_delays_s(flow, rate_bps, packets, seed=0):
    draw = random.Random(seed).expovariate
    service_hz = rate_bps / flow["mean_packet_bits"]
    now_s = free_s = 0.0
    delays_s = []
    while len(delays_s) < packets:
        burst_end_s = now_s + draw(1 / flow["mean_burst_s"])
        while (now_s := now_s + draw(flow["packet_rate_hz"])) < burst_end_s:
            free_s = max(free_s, now_s) + draw(service_hz)
            delays_s.append(free_s - now_s)
        now_s = burst_end_s + draw(1 / flow["mean_idle_s"])
    return np.array(delays_s)

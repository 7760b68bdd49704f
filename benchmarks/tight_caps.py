"""Cells at the edge of feasibility: how many are neither answered nor proved infeasible."""

import collections
import itertools
import time

import numpy as np

from benchmarks.support import allocate, markdown_table
from benchmarks.workloads import LOADS, Size, make_request
from service.client import RefusalError

SIZES = [Size(12, 2, 4, 2), Size(24, 4, 8, 4), Size(52, 4, 16, 8), Size(106, 4, 32, 16)]
VERDICTS = ("answered", "infeasible", "no_allocation_found")


def tight_cell(size, seed):
    """Each kind of node is capped at 50 to 100 % of what its busiest uses without caps."""
    channel = ("rayleigh", "tdl-c")[seed // 4 % 2]
    request = make_request(size, LOADS[seed % 4], channel=channel, seed=seed)
    used = allocate(request)["node_power"]
    most_w = {"bs": used["bs_w"], "user": max(used["users_w"]), "relay": max(used["relays_w"])}
    rng = np.random.default_rng([seed, size.subcarriers])
    return request | {
        "radio": {f"{kind}_max_power_w": w * rng.uniform(0.5, 1) for kind, w in most_w.items()}
    }


def verdict(request):
    try:
        allocate(request)
    except RefusalError as refusal:
        return refusal.problem["code"]
    return "answered"


def run(seeds=range(1000, 1100)):
    rows, counts, times_s = [], collections.Counter(), collections.defaultdict(list)
    for size, seed in itertools.product(SIZES, seeds):
        request, started_s = tight_cell(size, seed), time.perf_counter()
        counts[size, verdict(request)] += 1
        times_s[size].append(time.perf_counter() - started_s)
    for size in SIZES:
        figures = (f"{1e3 * time_s:.0f}" for time_s in np.percentile(times_s[size], [50, 100]))
        rows.append([size, *(counts[size, name] for name in VERDICTS), *figures])
    undecided = sum(counts[size, VERDICTS[-1]] for size in SIZES) / counts.total()
    header = ["Problem", "Answered", "Proved infeasible", "Undecided", "Median ms", "Most ms"]
    return markdown_table(header, rows) + f"\n\nUndecided: {100 * undecided:.1f} %."

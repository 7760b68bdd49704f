"""How near the optimum `certified` is: by its own proof, by exhaustive search, and by SCIP."""

import collections
import math

import numpy as np

from benchmarks.latency import CAP_KINDS, MULTI_USER, SINGLE_USER, capped_mix
from benchmarks.support import allocate, markdown_table, percent, problem_of
from benchmarks.workloads import Size, standard_mix, with_caps
from service.client import RefusalError
from tests.oracles.exhaustive import exhaustive_power_w
from tests.oracles.scip import scip_range_w

TINY = [Size(4, 3, 2), Size(4, 3, 4), Size(6, 3, 3), Size(6, 2, 4, 2), Size(8, 2, 2), Size(8, 2, 5)]
TINY_CAPPED = [Size(2, 2, 2, 2), Size(3, 2, 2, 2)]


def run():
    return "\n\n".join([_proved_gaps(), _against_exhaustive_search(), _capped_against_scip()])


def _proved_gaps():
    rows = [_gap_row(size, list(standard_mix(size, 4))) for size in SINGLE_USER + MULTI_USER]
    for size in MULTI_USER:
        requests, refusals = capped_mix(size, 4)
        counts = "".join(f", {n} {code}" for code, n in collections.Counter(refusals).items())
        rows.append(_gap_row(f"{size}, capped{counts}", requests, with_paper=False))
    header = ["Problem", "Cases", "Median gap", "Worst gap", "`mtwf` above the bound: median"]
    return markdown_table([*header, "and worst", "Most above `mtwf`"], rows)


def _gap_row(label, requests, *, with_paper=True):
    answers = [allocate(request) for request in requests]
    power_w, bound_w = np.array([(a["total_power_w"], a["lower_bound_w"]) for a in answers]).T
    ratios = [np.median(power_w / bound_w), max(power_w / bound_w)]
    if with_paper:
        papers_w = np.array([allocate(r, algorithm="mtwf")["total_power_w"] for r in requests])
        ratios += [np.median(papers_w / bound_w), max(papers_w / bound_w), max(power_w / papers_w)]
    cells = [percent(max(ratio - 1, 0)) for ratio in ratios]
    return [label, len(answers), *cells, *["-"] * (5 - len(cells))]


def _against_exhaustive_search():
    excess, bounds_above = [], 0
    for request in (request for size in TINY for request in standard_mix(size, 4)):
        answer, optimum_w = allocate(request), exhaustive_power_w(problem_of(request))
        excess.append(answer["total_power_w"] / optimum_w - 1)
        bounds_above += answer["lower_bound_w"] > optimum_w
    return (
        f"Exhaustive search, {len(excess)} cases of 4 to 8 subcarriers: at worst "
        f"{percent(max(excess))} above the optimum, and the bound above it in {bounds_above}."
    )


def _capped_against_scip():
    excess, tally = [], collections.Counter()
    for seed, request in enumerate(r for size in TINY_CAPPED for r in standard_mix(size)):
        free = allocate(request)
        request = with_caps(request, free, CAP_KINDS[seed % 3], seed)
        _, found_w = scip_range_w(problem_of(request), 30 * free["total_power_w"], time_limit_s=10)
        try:
            answer = allocate(request)
        except RefusalError as refusal:
            verdict = "none" if found_w == math.inf else "AN ALLOCATION"
            tally[f"{refusal.problem['code']} where SCIP finds {verdict}"] += 1
        else:
            if found_w < math.inf:
                excess.append(answer["total_power_w"] / found_w - 1)
            else:
                tally["solved where SCIP finds none"] += 1
    others = "".join(f"; {count} {outcome}" for outcome, count in tally.items())
    return (
        f"SCIP, {len(excess)} cases of 2 and 3 subcarriers with binding caps: at worst "
        f"{percent(max(excess))} above its best{others}."
    )

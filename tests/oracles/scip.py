"""The problem as a mixed-integer nonlinear program, for SCIP's global search."""

import itertools
import math

import numpy as np
from pyscipopt import Model, exp, quicksum, sqrt

from tests.oracles.exhaustive import demands_nats


def build_model(problem, max_total_w):
    """Return the model and the watts in one unit of its objective.

    `max_total_w` is any power known to be above the optimum; it only bounds the variables.
    """
    relays, subcarriers = problem.bs_gain.shape
    demand = demands_nats(problem)
    unit_w = float(np.median(problem.noise_w / problem.bs_gain))
    is_plain = all(n.max_power_w == math.inf and n.efficiency == 1 for n in problem.nodes)
    model = Model()
    model.hideOutput()
    sent = [[] for _ in problem.nodes]
    carried = [([], []) for _ in problem.services]
    for n in range(subcarriers):
        chosen = []
        for user, relay in itertools.product(range(problem.user_count), range(relays)):
            a = problem.noise_w[n] / problem.bs_gain[relay, n] / unit_w
            b = problem.noise_w[n] / problem.user_gain[user, relay, n] / unit_w
            max_snr = max_total_w / unit_w / (math.sqrt(a) + math.sqrt(b)) ** 2
            max_nats = min(math.log1p(max_snr / problem.snr_gap), problem.max_nats)
            nats = [], []
            for s in np.flatnonzero(problem.service_user == user):
                chosen.append(model.addVar(vtype="B"))
                for direction in range(2):
                    share = model.addVar()
                    model.addCons(share <= min(demand[s, direction], max_nats) * chosen[-1])
                    nats[direction].append(share)
                    carried[s][direction].append(share)
            x1, x2 = model.addVar(ub=max_snr), model.addVar(ub=max_snr)
            for x, shares in zip((x1, x2), nats, strict=True):
                model.addCons(x >= problem.snr_gap * (exp(quicksum(shares) + 0.0) - 1))
            bs, handset, forwarder = (model.addVar(ub=max_total_w / unit_w) for _ in range(3))
            if is_plain:
                x = model.addVar(ub=max_snr)
                model.addCons(x >= x1 + x2)
                model.addCons(bs >= (a + b) * x + 2 * math.sqrt(a * b) * sqrt(x * (x + 1)))
            else:
                alpha = model.addVar(ub=max_total_w / unit_w)
                bs_extra, handset_extra = (model.addVar(ub=max_total_w / unit_w) for _ in range(2))
                model.addCons(bs_extra * alpha >= a * b * x1)
                model.addCons(handset_extra * alpha >= a * b * x2)
                model.addCons(bs >= a * x1 + bs_extra)
                model.addCons(handset >= b * x2 + handset_extra)
                model.addCons(forwarder >= b * x1 + a * x2 + alpha * (1 + x1 + x2))
            sent[0].append(bs)
            sent[1 + user].append(handset)
            sent[1 + problem.user_count + relay].append(forwarder)
        model.addCons(quicksum(chosen) <= 1)
    for s, direction in np.ndindex(demand.shape):
        model.addCons(quicksum(carried[s][direction]) >= demand[s, direction])
    for node, powers in zip(problem.nodes, sent, strict=True):
        if node.max_power_w < math.inf:
            model.addCons(quicksum(powers) <= node.max_power_w / unit_w)
    drawn = [quicksum(powers) / n.efficiency for n, powers in zip(problem.nodes, sent, strict=True)]
    model.setObjective(quicksum(drawn))
    return model, unit_w


def scip_range_w(problem, max_total_w, gap=5e-4, time_limit_s=120):
    """SCIP's proved lower bound and its best power; both infinite if nothing is feasible."""
    model, unit_w = build_model(problem, max_total_w)
    model.setParams({"limits/gap": gap, "limits/time": time_limit_s})
    model.optimize()
    if model.getStatus() == "infeasible":
        return math.inf, math.inf
    return model.getDualbound() * unit_w, model.getPrimalbound() * unit_w

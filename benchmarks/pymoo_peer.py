"""pymoo's genetic algorithm on the paper's chromosome, with the exact power as its fitness."""

import time

import numpy as np
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.mutation import Mutation
from pymoo.core.problem import Problem
from pymoo.operators.crossover.pntx import TwoPointCrossover
from pymoo.operators.sampling.rnd import IntegerRandomSampling

POPULATION = 50


class Assignment(Problem):
    """A gene is a subcarrier's service, or one more value that leaves it off.

    Relays go by least η and rates by water filling, for the whole population at once.
    """

    def __init__(self, problem):
        bs_loss, user_loss = (
            problem.noise_w / problem.bs_gain,
            problem.noise_w / problem.user_gain[0],
        )
        linear, root = bs_loss + user_loss, 2 * np.sqrt(bs_loss * user_loss)
        best = (linear + root).argmin(axis=0), np.arange(len(problem.noise_w))
        order = (linear + root)[best].argsort()
        self.linear, self.root = linear[best][order], root[best][order]
        self.log_eta = np.log(self.linear + self.root)
        self.demand_nats = problem.required_rate_bps / problem.bps_per_nat
        super().__init__(n_var=len(order), n_obj=1, xl=0, xu=len(self.demand_nats), vtype=int)

    def _evaluate(self, genes, out, *_, **__):
        holds = genes[:, None, :] == np.arange(len(self.demand_nats))[:, None]
        count, log_sum = np.maximum(holds.cumsum(axis=2), 1), (holds * self.log_eta).cumsum(axis=2)
        snr = 0
        for demand_nats in self.demand_nats.T:
            levels = np.where(holds, (demand_nats[:, None] + log_sum) / count, np.inf).min(axis=2)
            with_off = np.pad(levels, ((0, 0), (0, 1)), constant_values=-np.inf)
            nats = np.take_along_axis(with_off, genes.astype(int), axis=1) - self.log_eta
            snr = snr + np.expm1(np.clip(nats, 0, 300))
        power_w = (self.linear * snr + self.root * np.sqrt(snr * (snr + 1))).sum(axis=1)
        out["F"] = np.where(holds.any(axis=2).all(axis=1), power_w, np.inf)


class RandomReset(Mutation):
    """Services have no order, so a mutated gene is drawn afresh."""

    def _do(self, problem, genes, *_, random_state, **__):
        fresh = random_state.integers(0, problem.xu[0] + 1, genes.shape)
        return np.where(random_state.random(genes.shape) < 1 / problem.n_var, fresh, genes)


def pymoo_progress(problem, time_limit_s):
    """(seconds, watts) after each generation."""
    started_s, progress = time.perf_counter(), []
    algorithm = GA(
        POPULATION,
        sampling=IntegerRandomSampling(),
        crossover=TwoPointCrossover(),
        mutation=RandomReset(),
        eliminate_duplicates=False,
    )
    algorithm.setup(Assignment(problem), termination=("n_gen", 10**9), seed=0)
    while not progress or progress[-1][0] < time_limit_s:
        algorithm.next()
        progress.append((time.perf_counter() - started_s, float(algorithm.opt[0].F[0])))
    return progress

"""Algorithm 1 (MTWF): select relays, assign subcarriers by ESGA, and fill both directions."""

import numpy as np

from service.model.evaluation import evaluate
from service.model.problem import Allocation
from service.numerics.clock import OutOfTime
from service.solver.esga import evolve
from service.solver.instance import OFF, Rates, Reduction
from service.solver.paper.baselines import baseline_floors
from service.solver.paper.fitness import Elite, EquivalentObjective
from service.solver.paper.rates import RateRule
from service.solver.paper.relay_selection import Selection, select_relays
from service.solver.search import SearchSettings, Solution, StopReason


def solve_as_the_paper(
    reduction: Reduction, settings: SearchSettings, out_of_time: OutOfTime
) -> Solution:
    instance, rng = reduction.instance, np.random.default_rng(settings.seed)
    selection = select_relays(instance)
    floors = np.dstack([selection.eta, selection.eta])
    if settings.algorithm != "mtwf":
        floors = baseline_floors(settings.algorithm, instance, selection)
    inner_generations = settings.rate_generations if settings.algorithm == "mga" else 0
    rule = RateRule(selection.eta, np.log(floors), inner_generations)
    fitness = EquivalentObjective(instance, rule, rng, out_of_time)

    services, length = len(instance.user), len(selection.eta)
    population = rng.integers(0, services, (settings.population, length), np.int32)
    if settings.warm_start is not None:
        owner = reduction.owners(settings.warm_start)
        population[0] = np.where(owner == OFF, population[0], owner)
    history_w = []
    stop_reason: StopReason = "generation_limit"
    for _ in evolve(population, fitness, range(services), 1 / length, settings, rng):
        if settings.history:
            best = _exact_powers(reduction, selection, fitness.elite)
            history_w.append(evaluate(reduction.problem, best).total_power_w)
        if out_of_time():
            stop_reason = "time_limit"
            break
    return Solution(_exact_powers(reduction, selection, fitness.elite), stop_reason, history_w)


def _exact_powers(reduction: Reduction, selection: Selection, elite: Elite) -> Allocation:
    instance, owner = reduction.instance, elite.owner
    relay = selection.relay[np.arange(len(owner)), instance.user[owner]]
    rates = Rates(owner, relay, instance.snr_gap * np.expm1(elite.nats))
    return reduction.allocation(rates, np.ones(len(reduction.problem.nodes)))

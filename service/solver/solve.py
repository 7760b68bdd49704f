"""The solver's one entry point."""

import dataclasses
import math

import numpy as np

from service.model.problem import Allocation, Problem
from service.numerics.clock import OutOfTime
from service.solver.certified.driver import solve_certified
from service.solver.feasibility import check_subcarriers
from service.solver.instance import reduce_problem
from service.solver.paper.algorithm import solve_as_the_paper
from service.solver.search import SearchSettings, Solution


def solve(problem: Problem, settings: SearchSettings, out_of_time: OutOfTime) -> Solution:
    """Meet every demand at the least power that the algorithm finds, or raise `MtwfError`."""
    is_certified = settings.algorithm == "certified"
    if not is_certified:  # The paper knows no modulation cap; the evaluation reports what it costs.
        problem = dataclasses.replace(problem, max_bits_per_symbol=math.inf)
    reduction = reduce_problem(problem)
    if len(reduction.services) == 0:
        no_rows = np.zeros(0, np.int32)
        nothing = Allocation(no_rows, no_rows, no_rows, np.zeros((0, 3)))
        return Solution(nothing, "gap_reached", [0.0], 0.0 if is_certified else None)
    check_subcarriers(reduction)
    if is_certified:
        return solve_certified(reduction, settings, out_of_time)
    return solve_as_the_paper(reduction, settings, out_of_time)

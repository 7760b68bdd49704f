"""Columns that the search left off, for a modem to consider.

The search goes by Shannon's curve. With one more column a grant may reach a cheaper MCS, and the
choice of formats leaves out those that do not help.
"""

import math

from service.numerics.compiled import hot_kernel
from service.scheduling.two_way.assignment import Assignment, transfer
from service.scheduling.two_way.costs import OFF, Costs
from service.scheduling.two_way.curves import Curves


@hot_kernel
def offer_spare_columns(costs: Costs, curves: Curves, assignment: Assignment) -> None:
    """Each goes to the sender whose water level stands the highest over it."""
    for n in range(len(assignment.owner)):
        if assignment.owner[n] != OFF:
            continue
        taker, deepest = OFF, -math.inf
        for link in range(len(assignment.log_level)):
            user, depth = link // 2, assignment.log_level[link] - costs.log_floor[link, n]
            sends = curves.max_nats[link] > 0 and assignment.held[user] > 0
            if sends and costs.opening[user, n] < math.inf and depth > deepest:
                taker, deepest = user, depth
        transfer(assignment, n, taker)

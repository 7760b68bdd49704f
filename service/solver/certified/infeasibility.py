"""Proofs that the power caps cannot hold, each told with its cause and a figure to act on."""

import math

import numpy as np

from service.errors import FieldFault, InfeasibleError
from service.numerics.arrays import Floats
from service.solver.certified.bound import prove_bound
from service.solver.certified.candidates import Candidates
from service.solver.certified.dual_function import Caps
from service.solver.feasibility import describe_services, name_some
from service.solver.instance import Reduction
from service.solver.relays import shortlist_relays
from service.solver.virtual_service import pooled_power_w


def check_each_cap(reduction: Reduction) -> None:
    """Raise if the base station or a user breaks its cap even with all else in its favour.

    That is: every subcarrier, its best first hop on each, and a relay that amplifies without limit.
    """
    instance, faults = reduction.instance, []
    for index, node in enumerate(reduction.problem.nodes[: 1 + reduction.problem.user_count]):
        if node.max_power_w == math.inf:
            continue
        if index == 0:
            losses, demand_nats = instance.bs_loss, instance.demand_nats[:, 0]
        else:
            losses = instance.user_loss[:, index - 1]
            demand_nats = instance.demand_nats[:, 1] * (instance.user == index - 1)
        total_nats = float(demand_nats.sum())
        least_w = pooled_power_w(
            losses.min(axis=1), total_nats, instance.snr_gap, instance.max_nats
        )
        if least_w > node.max_power_w * (1 + 1e-9):
            names, _ = describe_services(reduction, np.flatnonzero(demand_nats).astype(np.int32))
            message = (
                f"{node.name} needs at least {least_w:.4g} W to send {names}, "
                f"but its cap is {node.max_power_w:.4g} W"
            )
            faults.append(FieldFault(node.cap_path, message))
    if faults:
        raise InfeasibleError.of(faults)


def check_caps_together(
    reduction: Reduction, caps: Caps, multipliers: Floats, hints: Candidates
) -> None:
    """Raise if the caps that these multipliers weigh most cannot all hold.

    Weigh only those nodes' powers. If the least weighted power that meets the demands is above the
    weighted caps, at least one cap is broken in every allocation (Farkas' lemma).
    """
    instance = reduction.instance
    offset = instance.demand_nats.size
    capped = np.flatnonzero(multipliers[offset:] > caps.weights)
    worth_w = multipliers[offset + capped] * caps.max_power_w[capped]
    at_fault = capped[worth_w >= 1e-4 * worth_w.max()]
    multipliers, weights = multipliers.copy(), multipliers[offset + at_fault]
    multipliers[offset:] = 0.0
    multipliers[offset + at_fault] = weights
    allowed_w = float(weights @ caps.max_power_w[at_fault])

    undominated = shortlist_relays(instance, multipliers[offset:], 1.0, instance.bs_loss.shape[1])
    slack_w = 1e-4 * allowed_w / len(undominated)
    least_w = prove_bound(
        instance, caps._replace(enforced=False), undominated, multipliers, hints, slack_w
    )
    if least_w > allowed_w * (1 + 1e-9):
        raise caps_too_low(reduction, at_fault.tolist(), multipliers, least_w / allowed_w)


def caps_too_low(
    reduction: Reduction, at_fault: list[int], multipliers: Floats, factor: float | None
) -> InfeasibleError:
    """`factor` is how far these nodes' caps would have to rise, where the proof tells."""
    nodes, faults = [reduction.problem.nodes[index] for index in at_fault], []
    for node in nodes:
        message = f"{node.name} is capped at {node.max_power_w:.4g} W"
        if factor:
            message += "; raised in step with the other caps at fault, it needs at least "
            message += f"{factor * node.max_power_w:.4g} W"
        faults.append(FieldFault(node.cap_path, message))
    listed = name_some([f"{node.name} ({node.max_power_w:.4g} W)" for node in nodes])
    cause = "however many whole subcarriers each service gets, one of them is broken"
    if factor:
        cause = f"they would have to rise by at least {100 * (factor - 1):.3g} %"
    heaviest = _heaviest_services(reduction, multipliers)
    detail = f"the demands cannot be met within the cap(s) of {listed}: {cause}. {heaviest}"
    return InfeasibleError(detail, faults)


def _heaviest_services(reduction: Reduction, multipliers: Floats) -> str:
    """Names those whose demands are worth the most at these multipliers."""
    demand_nats, problem = reduction.instance.demand_nats, reduction.problem
    worth_w = (multipliers[: demand_nats.size].reshape(-1, 2) * demand_nats).sum(axis=1)
    order = np.argsort(-worth_w)
    heavy = order[worth_w[order] >= 0.2 * worth_w.max()]
    services = [problem.services[index] for index in reduction.services[heavy]]
    names = [f"{service.id!r} of {problem.nodes[1 + service.user].name}" for service in services]
    return f"The heaviest load is {name_some(names)}"

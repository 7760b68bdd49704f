"""Proofs that no allocation exists, each told with its cause and a figure to act on."""

import math
from collections.abc import Sequence

import numpy as np

from service.arrays import Floats, Ints
from service.errors import FieldFault, InfeasibleError, InvalidRequestError
from service.solver.assignment import repair
from service.solver.bound import prove_bound
from service.solver.instance import (
    OFF,
    OVERFLOW_BITS_PER_SYMBOL,
    Instance,
    Reduction,
    subcarriers_needed,
)
from service.solver.market import Caps, Market
from service.solver.relays import shortlist_relays
from service.solver.virtual_service import pooled_power_w

MOST_NAMED = 5


def check_subcarriers(reduction: Reduction) -> None:
    """Raise unless every service can have the subcarriers that it needs."""
    instance = reduction.instance
    if _crowded_services(instance, instance.needed) is None:
        return

    crowded = _crowded_services(instance, np.ones_like(instance.needed))
    if crowded is not None:
        names, usable = _describe(reduction, crowded)
        raise InfeasibleError.at(
            "services",
            f"{len(crowded)} active service(s) ({names}) need a subcarrier each, but only "
            f"{usable} are usable for them (that is, with a gain on both hops of some relay)",
        )

    overflow_nats = OVERFLOW_BITS_PER_SYMBOL * math.log(2)
    overflowing = _crowded_services(
        instance, subcarriers_needed(instance.demand_nats, overflow_nats)
    )
    crowded = _crowded_services(instance, instance.needed) if overflowing is None else overflowing
    assert crowded is not None
    names, usable = _describe(reduction, crowded)
    bits = instance.demand_nats[crowded].max(axis=1).sum() / usable / math.log(2)
    if overflowing is not None:
        raise InvalidRequestError.at(
            "bandwidth_hz",
            f"the demand of {names} is so high that the power overflows: it takes {bits:.3g} bits "
            f"per symbol in {reduction.problem.bandwidth_hz:g} Hz. Is that MHz, not Hz?",
        )
    raise InfeasibleError.at(
        "radio.max_bits_per_symbol",
        f"at {reduction.problem.max_bits_per_symbol:g} bits per symbol the demand of {names} takes "
        f"{instance.needed[crowded].sum(dtype=np.int64)} whole subcarriers, but only {usable} are "
        f"usable; it averages {bits:.4g} bits per symbol over those",
    )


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
            names, _ = _describe(reduction, np.flatnonzero(demand_nats).astype(np.int32))
            message = (
                f"{node.name} needs at least {least_w:.4g} W to send {names}, "
                f"but its cap is {node.max_power_w:.4g} W"
            )
            faults.append(FieldFault(node.cap_path, message))
    if faults:
        raise InfeasibleError.of(faults)


def check_caps_together(reduction: Reduction, caps: Caps, prices: Floats, hints: Market) -> None:
    """Raise if the caps that these prices weigh most cannot all hold.

    Weigh only those nodes' powers. If the least weighted power that meets the demands is above the
    weighted caps, at least one cap is broken in every allocation (Farkas' lemma).
    """
    instance, nodes = reduction.instance, reduction.problem.nodes
    offset = instance.demand_nats.size
    capped = np.flatnonzero(prices[offset:] > caps.weights)
    worth_w = prices[offset + capped] * caps.max_power_w[capped]
    at_fault = capped[worth_w >= 1e-4 * worth_w.max()]
    prices, weights = prices.copy(), prices[offset + at_fault]
    prices[offset:] = 0.0
    prices[offset + at_fault] = weights
    allowed_w = float(weights @ caps.max_power_w[at_fault])

    undominated = shortlist_relays(instance, prices[offset:], 1.0, instance.bs_loss.shape[1])
    slack_w = 1e-4 * allowed_w / len(undominated)
    least_w = prove_bound(
        instance, caps._replace(priced=False), undominated, prices, hints, slack_w
    )
    if least_w <= allowed_w * (1 + 1e-9):
        return
    factor = least_w / allowed_w
    listed = _name_some([f"{nodes[i].name} ({nodes[i].max_power_w:.4g} W)" for i in at_fault])
    faults = [
        FieldFault(
            nodes[i].cap_path,
            f"{nodes[i].name} is capped at {nodes[i].max_power_w:.4g} W; raised in step with the "
            f"other caps at fault, it needs at least {factor * nodes[i].max_power_w:.4g} W",
        )
        for i in at_fault
    ]
    raise InfeasibleError(
        f"the demands cannot be met within the cap(s) of {listed}: "
        f"they would have to rise by at least {100 * (factor - 1):.3g} %",
        faults,
    )


def _crowded_services(instance: Instance, needed: Ints) -> Ints | None:
    """A set of services that need more subcarriers than they can use, or None."""
    owner = np.full(len(instance.usable), OFF, np.int32)
    reached = np.zeros(len(needed), np.bool_)
    if repair(instance._replace(needed=needed), owner, 0, reached):
        return None
    # Services that use no other subcarriers than the reached ones are just as much at fault.
    contested = instance.usable[:, instance.user[reached]].any(axis=1)
    confined = np.count_nonzero(instance.usable[~contested], axis=0) == 0
    return np.flatnonzero(confined[instance.user]).astype(np.int32)


def _describe(reduction: Reduction, services: Ints) -> tuple[str, int]:
    """The services' names, and how many subcarriers they can use between them."""
    instance = reduction.instance
    names = [repr(reduction.problem.services[index].id) for index in reduction.services[services]]
    return _name_some(names), int(instance.usable[:, instance.user[services]].any(axis=1).sum())


def _name_some(names: Sequence[str]) -> str:
    others = f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
    return ", ".join(names[:MOST_NAMED]) + others

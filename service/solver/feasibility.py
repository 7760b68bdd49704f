"""The proof that there are too few subcarriers, told with its cause and a figure to act on."""

import math
from collections.abc import Sequence

import numpy as np

from service.errors import InfeasibleError, InvalidRequestError
from service.numerics.arrays import Ints
from service.solver.assignment import repair
from service.solver.instance import (
    OFF,
    OVERFLOW_BITS_PER_SYMBOL,
    Instance,
    Reduction,
    subcarriers_needed,
)

MOST_NAMED = 5


class TooFewSubcarriersError(InfeasibleError):
    """No power would help."""


def check_subcarriers(reduction: Reduction) -> None:
    """Raise unless every service can have the subcarriers that it needs."""
    instance = reduction.instance
    has_room = sum(instance.needed.tolist()) <= len(instance.usable)
    is_all_usable = np.count_nonzero(instance.usable) == instance.usable.size
    if (has_room and is_all_usable) or _crowded_services(instance, instance.needed) is None:
        return

    crowded = _crowded_services(instance, np.ones_like(instance.needed))
    if crowded is not None:
        names, usable = describe_services(reduction, crowded)
        raise TooFewSubcarriersError.at(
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
    crowded = crowded[np.argsort(-instance.needed[crowded], kind="stable")]
    names, usable = describe_services(reduction, crowded)
    bits = instance.demand_nats[crowded].max(axis=1).sum() / usable / math.log(2)
    if overflowing is not None:
        raise InvalidRequestError.at(
            "bandwidth_hz",
            f"the demand of {names} is so high that the power overflows: it takes {bits:.3g} bits "
            f"per symbol in {reduction.problem.bandwidth_hz:g} Hz. Is that MHz, not Hz?",
        )
    raise TooFewSubcarriersError.at(
        "radio.max_bits_per_symbol",
        f"the services need {instance.needed[crowded].sum(dtype=np.int64)} subcarriers, but only "
        f"{usable} are usable for them. A subcarrier serves one service, however small, at up to "
        f"{reduction.problem.max_bits_per_symbol:g} bits per symbol. The largest first: {names}",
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


def describe_services(reduction: Reduction, services: Ints) -> tuple[str, int]:
    """The services' names, and how many subcarriers they can use between them."""
    instance = reduction.instance
    names = [repr(reduction.problem.services[index].id) for index in reduction.services[services]]
    return name_some(names), int(instance.usable[:, instance.user[services]].any(axis=1).sum())


def name_some(names: Sequence[str]) -> str:
    others = f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
    return ", ".join(names[:MOST_NAMED]) + others

"""Relay selection: the few relays that can be the best on each subcarrier, for each user."""

import math

import numpy as np

from service.model.link import high_rate_costs
from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import kernel
from service.solver.instance import Instance, is_alive, link_at

END = -1


@kernel
def shortlist_relays(instance: Instance, weights: Floats, margin: float, length: int) -> Ints:
    """List the undominated relays, least η first: shape (subcarriers, users, length), END-padded.

    The exact power is η·snr plus a term that grows with the product of the two hops' losses. So a
    relay is never needed beside one that is no worse in either direction's η and in that product.
    A `margin` above 1 also keeps those that would catch up if their weight fell by that factor.
    The first of each list is the paper's choice, by its integrated-noise-channel criterion.
    """
    subcarriers, users, relays = instance.user_loss.shape
    shortlist = np.empty((subcarriers, users, length), np.int32)
    figures = np.empty((relays, 4))  # η down, η up, the product, and the rank
    for n in range(subcarriers):
        for user in range(users):
            for relay in range(relays):
                figures[relay, 3] = math.inf
                if is_alive(instance, n, user, relay):
                    link = link_at(instance, weights, n, user, relay)
                    down, up = high_rate_costs(link)
                    figures[relay, 0], figures[relay, 1] = down, up
                    figures[relay, 2] = link.second_hop_down * instance.bs_loss[n, relay]
                    figures[relay, 3] = down + up
            # With a margin, equal relays take turns, so that a short list shuts none of them out.
            first = n % relays if margin > 1 else 0
            relay = 0
            for place in range(length):
                if relay != END:
                    relay = _take_best(figures, margin, first)
                shortlist[n, user, place] = relay
    return shortlist


@kernel
def _take_best(figures: Floats, margin: float, first: int) -> int:
    """Strike out the best-ranked relay and all that it dominates; return it, or END."""
    best, best_rank = END, math.inf
    for relay in range(len(figures)):
        rank = figures[relay, 3]
        if rank < best_rank or (relay == first and rank == best_rank < math.inf):
            best, best_rank = relay, rank
    if best != END:
        down, up, product = figures[best, 0], figures[best, 1], figures[best, 2]
        for relay in range(len(figures)):
            if (
                (figures[relay, 0] >= margin * down)
                & (figures[relay, 1] >= margin * up)
                & (figures[relay, 2] >= margin * product)
            ):
                figures[relay, 3] = math.inf
        figures[best, 3] = math.inf
    return best


@kernel
def high_rate_floors(instance: Instance, weights: Floats, shortlist: Ints) -> Floats:
    """η at the first shortlisted relay, the lesser of both directions: (subcarriers, users)."""
    floors = np.empty(instance.usable.shape)
    for n in range(len(floors)):
        for user in range(instance.usable.shape[1]):
            floors[n, user] = math.inf
            if instance.usable[n, user]:
                link = link_at(instance, weights, n, user, shortlist[n, user, 0])
                floors[n, user] = min(high_rate_costs(link))
    return floors

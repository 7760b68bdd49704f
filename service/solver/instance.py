"""The problem as the kernels see it: live subcarriers, active services, losses and nats."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from service.model.link import Link, best_drive, node_powers, weighted_link
from service.model.problem import Allocation, Problem
from service.numerics.arrays import Bools, Floats, Ints
from service.numerics.compiled import inline_kernel, kernel

# Past these, powers and their products would leave the range of a float.
DEAD_LOSS_W = 1e50
OVERFLOW_BITS_PER_SYMBOL = 400

# A gene is `service * relay_count + relay`, or OFF for a subcarrier that is left unused.
OFF = -1


class Instance(NamedTuple):
    bs_loss: Floats  # (subcarriers, relays); infinite on a dead link
    user_loss: Floats  # (subcarriers, users, relays)
    usable: Bools  # (subcarriers, users): some relay has both hops alive
    user: Ints  # (services,), ascending
    demand_nats: Floats  # (services, directions): the sum of ln(1 + snr / gap) to reach
    needed: Ints  # (services,): the fewest subcarriers that can carry the demand
    snr_gap: float
    max_nats: float


class Rates(NamedTuple):
    """A solver's choice for each subcarrier. Both SNRs are zero on one that is left off."""

    service: Ints
    relay: Ints
    snr: Floats  # (subcarriers, directions)


@dataclass(frozen=True)
class Reduction:
    """An instance, and where its subcarriers and services stand in the problem."""

    problem: Problem
    instance: Instance
    subcarriers: Ints
    services: Ints

    def owners(self, problem_owners: Ints) -> Ints:
        """Translate an assignment of the problem; a service that is now idle gives way to OFF."""
        active = np.full(len(self.problem.services) + 1, OFF, np.int32)
        active[self.services] = np.arange(len(self.services))
        return active[problem_owners[self.subcarriers]]

    def allocation(self, rates: Rates, weights: Floats) -> Allocation:
        """The exact powers for these rates, split among the nodes as the weights prefer."""
        return Allocation(*_rows(self.instance, weights, rates, self.subcarriers, self.services))


def reduce_problem(problem: Problem) -> Reduction:
    demand_nats = problem.required_rate_bps / problem.bps_per_nat
    user = problem.service_user
    users, demands = user.tolist(), demand_nats.tolist()
    by_user = sorted((s for s in range(len(users)) if any(demands[s])), key=users.__getitem__)
    active = np.array(by_user, np.int32)
    user, demand_nats = user[active], demand_nats[active]
    bs_loss, user_loss, usable = _losses(problem.noise_w, problem.bs_gain, problem.user_gain)
    live = np.arange(len(usable), dtype=np.int32)
    if np.count_nonzero(usable) < usable.size:
        live = live[usable[:, user].any(axis=1)]
        bs_loss, user_loss, usable = bs_loss[live], user_loss[live], usable[live]
    max_nats = min(problem.max_nats, OVERFLOW_BITS_PER_SYMBOL * math.log(2))
    services = user, demand_nats, subcarriers_needed(demand_nats, max_nats)
    instance = Instance(bs_loss, user_loss, usable, *services, problem.snr_gap, max_nats)
    return Reduction(problem, instance, live, active)


@kernel
def subcarriers_needed(demand_nats: Floats, max_nats: float) -> Ints:
    needed = np.empty(len(demand_nats), np.int32)
    for service in range(len(needed)):
        # The allowance keeps a demand of exactly k full subcarriers from rounding up to k + 1.
        full = max(demand_nats[service, 0], demand_nats[service, 1]) / max_nats * (1 - 1e-12)
        needed[service] = min(max(np.ceil(full), 1.0), 2.0**30)
    return needed


@kernel
def _losses(noise_w: Floats, bs_gain: Floats, user_gain: Floats) -> tuple[Floats, Floats, Bools]:
    users, relays, subcarriers = user_gain.shape
    bs_loss = np.empty((subcarriers, relays))
    user_loss = np.empty((subcarriers, users, relays))
    usable = np.zeros((subcarriers, users), np.bool_)
    for n in range(subcarriers):
        for relay in range(relays):
            bs_loss[n, relay] = _loss(noise_w[n], bs_gain[relay, n])
            for user in range(users):
                user_loss[n, user, relay] = _loss(noise_w[n], user_gain[user, relay, n])
                if bs_loss[n, relay] + user_loss[n, user, relay] < math.inf:
                    usable[n, user] = True
    return bs_loss, user_loss, usable


@inline_kernel
def _loss(noise_w: float, gain: float) -> float:
    return noise_w / gain if gain * DEAD_LOSS_W > noise_w else math.inf


@inline_kernel
def is_alive(instance: Instance, n: int, user: int, relay: int) -> bool:
    return bool(instance.bs_loss[n, relay] + instance.user_loss[n, user, relay] < math.inf)


@inline_kernel
def senders(instance: Instance, user: int, relay: int) -> tuple[int, int, int]:
    """The nodes that send on a link, as indices into arrays over nodes."""
    return 0, 1 + user, 1 + instance.user_loss.shape[1] + relay


@inline_kernel
def link_at(instance: Instance, weights: Floats, n: int, user: int, relay: int) -> Link:
    bs_node, user_node, relay_node = senders(instance, user, relay)
    return weighted_link(
        instance.bs_loss[n, relay],
        instance.user_loss[n, user, relay],
        weights[bs_node],
        weights[user_node],
        weights[relay_node],
    )


@kernel
def _rows(
    instance: Instance, weights: Floats, rates: Rates, subcarriers: Ints, services: Ints
) -> tuple[Ints, Ints, Ints, Floats]:
    """The fields of an allocation: in the problem's numbering, and in unweighted watts."""
    numbers, power_w = np.empty((3, len(rates.snr)), np.int32), np.empty((len(rates.snr), 3))
    used = 0
    for n in range(len(power_w)):
        snr_down, snr_up = rates.snr[n, 0], rates.snr[n, 1]
        if snr_down + snr_up > 0:
            user, relay = instance.user[rates.service[n]], rates.relay[n]
            link = link_at(instance, weights, n, user, relay)
            weighted_w = node_powers(link, best_drive(link, snr_down, snr_up), snr_down, snr_up)
            nodes = senders(instance, user, relay)
            row = subcarriers[n], services[rates.service[n]], relay
            for i in range(3):
                numbers[i, used], power_w[used, i] = row[i], weighted_w[i] / weights[nodes[i]]
            used += 1
    return numbers[0, :used], numbers[1, :used], numbers[2, :used], power_w[:used]

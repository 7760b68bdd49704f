"""Moves (one subcarrier to another option) and swaps (two services trade), first improvement.

`balance` goes by the ledger's estimate alone, which is fast and, with many subcarriers, accurate.
`polish` uses the estimate only to screen, and accepts a change on its exact power.
"""

import math
from typing import NamedTuple

import numpy as np

from service.arrays import Floats, Ints
from service.compiled import as_index, inline_kernel, kernel
from service.solver.capped_filling import BROKEN_CAP_COST, FILL_TOLERANCE, assignment_cost
from service.solver.exact_filling import Filling, fill_service
from service.solver.instance import OFF, Instance
from service.solver.ledger import (
    PENALTY,
    SPARE,
    Catalogue,
    Ledger,
    node_penalties,
    open_ledger,
    reassign,
    service_penalty,
    update_penalty,
)
from service.solver.market import DRIVE, VALUE, Caps, Market

ESTIMATE_WORK = 0.3  # In units of one subcarrier's visit by the water filling.
FIRST_PARTNERS = 4
# With fewer subcarriers than this, a service's level can be far enough from its price that an
# option which is dry at that price still helps.
FEW_HELD = 4


class Neighbourhood(NamedTuple):
    instance: Instance
    caps: Caps
    market: Market
    catalogue: Catalogue
    shortlist: Ints
    prices: Floats


class Change(NamedTuple):
    """One subcarrier's new option and, in a swap, its partner's; `partner` is OFF in a move."""

    subcarrier: int
    option: int
    partner: int
    partner_option: int


class Sweep(NamedTuple):
    """One pass through the neighbourhood, which can be resumed after each change that it finds."""

    position: Ints  # (3,): subcarriers done, the option, the partners done
    start: int
    partners: int  # How many of the other service's subcarriers each swap tries.
    doubt: float  # Penalties count this many times less after a change, and more before it.
    least_gain_w: float
    members: Ints  # (subcarriers,), grouped by service as they stood when the sweep began
    first_member: Ints  # (services + 2,); the last group is the subcarriers that are off


@kernel
def balance(
    around: Neighbourhood, genes: Ints, work: Floats, start: int, enough_w: float, max_work: float
) -> None:
    """Improve `genes` until the estimate is within `enough_w` of the dual, or nothing helps."""
    instance, caps, market, catalogue, _, prices = around
    ledger, estimate_w = open_ledger(instance, caps, market, catalogue, prices, genes)
    work[0] += len(genes)
    work_limit, partners = work[0] + max_work, FIRST_PARTNERS
    while estimate_w > enough_w and work[0] < work_limit:
        before_w = estimate_w
        sweep = _new_sweep(market, ledger, start, partners, 1.0, 1e-3 * estimate_w / len(prices))
        while estimate_w > enough_w:
            change, gain_w = _next_change(around, ledger, sweep, work, work_limit)
            if change.subcarrier == OFF:
                break
            _write_genes(around, change, genes)
            _book(around, ledger, change)
            estimate_w -= gain_w
        if estimate_w == before_w and partners >= _largest_group(sweep):
            break
        if estimate_w > 0.7 * before_w:
            partners *= 4
        start = (start + len(genes) // 3 + 1) % len(genes)


@kernel
def polish(
    around: Neighbourhood,
    genes: Ints,
    filling: Filling,
    start: int,
    doubt: float,
    enough_w: float,
    max_work: float,
) -> None:
    """Improve `genes` until their exact power is `enough_w` or less, or nothing helps."""
    instance, caps, market, catalogue, shortlist, prices = around
    ledger, _ = open_ledger(instance, caps, market, catalogue, prices, genes)
    weights = prices[2 * len(instance.user) :].copy()
    work_limit = filling.work[0] + max_work
    cost_w = assignment_cost(instance, caps, shortlist, genes, filling, weights, math.inf)
    before_w = math.inf
    while enough_w < cost_w < before_w:
        before_w = cost_w
        # While a cap is broken the estimate says little, and anything may help.
        is_broken = cost_w >= BROKEN_CAP_COST
        sweep = _new_sweep(market, ledger, start, len(genes), 1e9 if is_broken else doubt, 0.0)
        while cost_w > enough_w:
            change, _ = _next_change(around, ledger, sweep, filling.work, work_limit)
            if change.subcarrier == OFF:
                break
            undo = Change(
                change.subcarrier,
                as_index(ledger.option[change.subcarrier]),
                change.partner,
                as_index(ledger.option[change.partner]),
            )
            _write_genes(around, change, genes)
            services = market.service[undo.option], market.service[change.option]
            changed_w = _cost_if_lower(around, genes, filling, weights, services, cost_w)
            if changed_w < cost_w:
                cost_w = changed_w
                _book(around, ledger, change)
            else:
                _write_genes(around, undo, genes)


@kernel
def _cost_if_lower(
    around: Neighbourhood,
    genes: Ints,
    filling: Filling,
    weights: Floats,
    services: tuple[int, int],
    cost_w: float,
) -> float:
    """The cost after a change to two services, or infinity unless it is truly below `cost_w`."""
    instance, shortlist, cutoff_w = around.instance, around.shortlist, cost_w * (1 - 1e-5)
    if around.caps.priced:
        trial = weights.copy()
        changed_w = assignment_cost(
            instance, around.caps, shortlist, genes, filling, trial, cutoff_w
        )
        if changed_w >= cutoff_w:
            return math.inf
        if changed_w < BROKEN_CAP_COST:
            for node in range(len(weights)):
                weights[node] = trial[node]
        return changed_w

    # Without caps the services are independent, so the others keep their power.
    power_w = filling.power_w.copy()
    changed_w = 0.0
    for service in range(len(power_w)):
        if service == services[0] or service == services[1]:
            power_w[service] = fill_service(
                instance, weights, shortlist, genes, service, filling, FILL_TOLERANCE
            )
        changed_w += power_w[service]
    if changed_w >= cutoff_w:
        return math.inf
    for service in range(len(power_w)):
        filling.power_w[service] = power_w[service]
    return changed_w


@kernel
def _new_sweep(
    market: Market, ledger: Ledger, start: int, partners: int, doubt: float, least_gain_w: float
) -> Sweep:
    groups = len(ledger.services)
    first_member = np.zeros(groups + 1, np.int32)
    for option in ledger.option:
        first_member[market.service[option] % groups] += 1
    for group in range(groups):
        first_member[group + 1] += first_member[group]
    members = np.empty(len(ledger.option), np.int32)
    for n in range(len(members)):
        group = market.service[ledger.option[n]] % groups
        first_member[group] -= 1
        members[first_member[group]] = n
    return Sweep(np.zeros(3, np.int32), start, partners, doubt, least_gain_w, members, first_member)


@inline_kernel
def _largest_group(sweep: Sweep) -> int:
    largest = 0
    for group in range(len(sweep.first_member) - 1):
        largest = max(largest, sweep.first_member[group + 1] - sweep.first_member[group])
    return largest


@kernel
def _next_change(
    around: Neighbourhood, ledger: Ledger, sweep: Sweep, work: Floats, work_limit: float
) -> tuple[Change, float]:
    """Resume the sweep up to the next change that looks like a gain; return it and that gain."""
    market, catalogue, accounts = around.market, around.catalogue, ledger.services
    table, first, service_of, chosen = market.table, market.first, market.service, ledger.option
    best_option, needed, nodes = catalogue.best_option, around.instance.needed, ledger.nodes
    members, first_member, position = sweep.members, sweep.first_member, sweep.position
    priced, subcarriers = around.caps.priced, len(chosen)
    resume_option, resume_try = position[1], position[2]
    spent = work[0]
    for done in range(position[0], subcarriers):
        n = (sweep.start + done) % subcarriers
        held = as_index(chosen[n])
        giver = service_of[held]
        options = first[n + 1] - first[n]
        spent += ESTIMATE_WORK * options / 4
        for place in range(resume_option, options + 1):
            first_try, resume_try = resume_try, 0
            option = first[n] + place if place < options else OFF
            taker = service_of[option]
            regret_w = table[option, VALUE] - table[held, VALUE]
            if option == held or not (priced or option == best_option[n, taker]):
                continue
            # The more subcarriers both services hold, the better the estimate is.
            taker_holds = accounts[taker, SPARE] + needed[taker]
            fewest = min(accounts[giver, SPARE] + needed[giver], taker_holds)
            doubt = 1 + (sweep.doubt - 1) * min(FEW_HELD / fewest**2, 1.0)
            at_stake_w = accounts[giver, PENALTY]
            at_stake_w = doubt * (at_stake_w + (accounts[taker, PENALTY] if taker != giver else 0))
            if regret_w >= at_stake_w and not priced:
                continue
            is_dry = option != OFF and table[option, DRIVE] == 0
            if is_dry and (sweep.doubt == 1 or taker_holds >= FEW_HELD):
                continue

            # Of a gainful swap's two halves, one has at most half the regret: start from that one.
            group = taker if taker != OFF else len(accounts) - 1
            size = first_member[group + 1] - first_member[group]
            can_swap = taker != giver and 2 * regret_w < at_stake_w
            for attempt in range(first_try, 1 + (min(size, sweep.partners) if can_swap else 0)):
                partner = partner_held = partner_option = OFF
                if attempt > 0:
                    partner = members[first_member[group] + (n + sweep.start + attempt) % size]
                    partner_held, partner_option = chosen[partner], best_option[partner, giver]
                    if service_of[partner_held] != taker or service_of[partner_option] != giver:
                        continue
                elif taker != giver and accounts[giver, SPARE] < 1:
                    continue
                spent += ESTIMATE_WORK
                gain_w = at_stake_w - regret_w
                gain_w -= table[partner_option, VALUE] - table[partner_held, VALUE]
                if priced:
                    touched = (
                        held,
                        as_index(partner_held),
                        as_index(option),
                        as_index(partner_option),
                    )
                    before_w, after_w = node_penalties(nodes, catalogue, touched)
                    gain_w += sweep.doubt * before_w - after_w / sweep.doubt
                if gain_w <= sweep.least_gain_w:
                    continue
                if taker == giver:
                    gain_w -= service_penalty(accounts, table, giver, held, option) / doubt
                else:
                    gain_w -= service_penalty(accounts, table, giver, held, partner_option) / doubt
                    gain_w -= service_penalty(accounts, table, taker, partner_held, option) / doubt
                if gain_w > sweep.least_gain_w and spent < work_limit:
                    position[0], position[1], position[2] = done, place, attempt + 1
                    work[0] = spent
                    return Change(
                        n, as_index(option), as_index(partner), as_index(partner_option)
                    ), gain_w
        resume_option = 0
        if spent >= work_limit:
            break
    work[0] = spent
    return Change(OFF, OFF, OFF, OFF), 0.0


@kernel
def _write_genes(around: Neighbourhood, change: Change, genes: Ints) -> None:
    market, relays = around.market, around.instance.bs_loss.shape[1]
    for n, option in ((change.subcarrier, change.option), (change.partner, change.partner_option)):
        if n != OFF:
            genes[n] = (
                OFF if option == OFF else market.service[option] * relays + market.relay[option]
            )


@kernel
def _book(around: Neighbourhood, ledger: Ledger, change: Change) -> None:
    market = around.market
    giver = market.service[ledger.option[change.subcarrier]]
    for n, option in ((change.subcarrier, change.option), (change.partner, change.partner_option)):
        if n != OFF:
            reassign(ledger, market, around.catalogue, n, option)
    update_penalty(ledger, market.table, giver)
    update_penalty(ledger, market.table, market.service[change.option])

"""One user's grants with a modem: the blocks and MCS of each direction, and the SNRs for them."""

import math

import numpy as np

from service.arrays import Floats, Ints
from service.compiled import inline_kernel, kernel
from service.model.link import couplings, snr_costs
from service.model.modem import Formats
from service.scheduling.costs import Links, link_of
from service.scheduling.demand import Demand, forgone_by, meeting_level, nats_at
from service.scheduling.transmission import NO_MCS, Transmission, fit_link

ROUNDS = 3
LEAST_SNR_SHARE = 0.05  # Of the effective SNR: a block of a grant is never left dark.
SNR_ALLOWANCE = 1e-9  # So that no rounding error lifts an error rate above its target.


@kernel
def fit_grants(
    links: Links,
    demand: Demand,
    formats: Formats,
    margin: Floats,
    bits_per_nat: float,
    weights: Floats,
    user: int,
    members: Ints,
    log_level: Floats,
    sent: Transmission,
    may_change_relay: bool,
) -> float:
    """Start from the unit costs in `sent`, and return the user's cost."""
    asked, log_floors = np.zeros(2), np.empty(len(members))
    for direction in range(2):
        flow = 2 * user + direction
        for i, n in enumerate(members):
            log_floors[i] = math.log(links.snr_gap[flow] * sent.unit_cost[direction, n])
        log_level[flow] = meeting_level(demand, flow, log_floors, len(members), log_level[flow])
        asked[direction] = nats_at(demand, flow, log_level[flow])[0]

    # The larger grant opens the blocks, and the smaller one rides along where that is cheaper.
    larger, cost_w = int(asked[1] > asked[0]), 0.0
    for direction in (larger, 1 - larger):
        flow = 2 * user + direction
        _choose_format(
            links,
            demand,
            formats,
            margin[flow],
            bits_per_nat,
            weights,
            flow,
            asked[direction],
            members,
            sent,
        )
        cost_w += forgone_by(demand, flow, sent.bits[flow] / bits_per_nat)
        for n in members:
            fit_link(links, weights, sent, n, user, may_change_relay)
    power_w = 0.0
    for round_ in range(ROUNDS):
        for flow in range(2 * user, 2 * user + 2):
            if sent.mcs[flow] != NO_MCS:
                _spread_snr(formats, margin[flow], flow, members, sent)
        power_w = 0.0
        for n in members:
            power_w += fit_link(links, weights, sent, n, user, may_change_relay and round_ == 0)
    return cost_w + power_w


@kernel
def _choose_format(
    links: Links,
    demand: Demand,
    formats: Formats,
    margin: float,
    bits_per_nat: float,
    weights: Floats,
    flow: int,
    asked_nats: float,
    members: Ints,
    sent: Transmission,
) -> None:
    """The cheapest MCS and number of the best blocks, all at one SNR, counting the bits left."""
    direction, count = flow % 2, len(members)
    sent.mcs[flow], sent.bits[flow] = NO_MCS, 0.0
    if demand.max_nats[flow] == 0 or count == 0:
        return
    # A block's power is linear · snr + 2 · root · sqrt(snr · (snr + 1)).
    linear, root = np.empty(count), np.zeros(count)
    for i, n in enumerate(members):
        linear[i] = sent.unit_cost[direction, n]
        if sent.snr[1 - direction, n] == 0:
            link = link_of(links, weights, n, flow // 2, sent.relay[n])
            linear[i] = snr_costs(link, 0.0, 0.0)[direction]
            root[i] = math.sqrt(couplings(link)[direction])
    likely_snr = links.snr_gap[flow] * math.expm1(max(min(asked_nats / count, links.max_nats), 0.2))
    order = np.argsort(linear + 2 * math.sqrt(1 + 1 / likely_snr) * root)

    least_w, best_columns = forgone_by(demand, flow, 0.0), 0
    linear_sum = root_sum = 0.0
    highest = enough = len(formats.eesm_beta) - 1
    asked_bits = asked_nats * bits_per_nat / formats.cycles
    for columns in range(1, count + 1):
        linear_sum, root_sum = (
            linear_sum + linear[order[columns - 1]],
            root_sum + root[order[columns - 1]],
        )
        while enough > 0 and formats.block_bits[enough - 1, columns] >= asked_bits:
            enough -= 1
        for mcs in range(max(enough - 2, 0), min(enough + 2, highest) + 1):
            snr = margin * formats.snr[mcs, columns]
            cost_w = linear_sum * snr + 2 * root_sum * math.sqrt(snr * (snr + 1))
            if cost_w < least_w:
                bits = formats.cycles * formats.block_bits[mcs, columns]
                cost_w += forgone_by(demand, flow, bits / bits_per_nat)
                if cost_w < least_w:
                    least_w, best_columns, sent.mcs[flow], sent.bits[flow] = (
                        cost_w,
                        columns,
                        mcs,
                        bits,
                    )
    for place in range(best_columns):
        sent.snr[direction, members[order[place]]] = (
            margin * formats.snr[sent.mcs[flow], best_columns]
        )


@inline_kernel
def _spread_snr(
    formats: Formats, margin: float, flow: int, members: Ints, sent: Transmission
) -> None:
    """The cheapest SNRs with the MCS's effective SNR: each exp(-snr / β) in step with its cost."""
    snr, cost, mcs = sent.snr[flow % 2], sent.unit_cost[flow % 2], sent.mcs[flow]
    columns = 0
    for n in members:
        columns += snr[n] > 0
    target = margin * formats.snr[mcs, columns] * (1 + SNR_ALLOWANCE)
    beta = formats.eesm_beta[mcs]
    # Each term exp((target - snr) / β) is at most this, and their mean is 1.
    most = math.exp(min((1 - LEAST_SNR_SHARE) * target / beta, 50.0))
    scale, at_most = 0.0, -1
    for _ in range(columns):
        before, at_most, others_cost = at_most, 0, 0.0
        for n in members:
            if snr[n] > 0:
                at_most += scale * cost[n] >= most
                others_cost += 0.0 if scale * cost[n] >= most else cost[n]
        if at_most == before:
            break
        scale = (columns - at_most * most) / others_cost
    for n in members:
        if snr[n] > 0:
            snr[n] = target - beta * math.log(min(scale * cost[n], most))

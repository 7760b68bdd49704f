"""One user's grants with a modem: the blocks and MCS of each direction, and the SNRs for them."""

import math

import numpy as np

from service.model.link import couplings, snr_costs
from service.model.modem import Formats
from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import as_index, inline_kernel, kernel
from service.scheduling.costs import link_of
from service.scheduling.demand import forgone_by, meeting_level, nats_at
from service.scheduling.transmission import NO_MCS, Setting, Transmission, fit_link

ROUNDS, ROUNDS_ON_FEW_BLOCKS = 2, 12
LEAST_SNR_SHARE = 4e-4  # Of the effective SNR. At the lowest MCSs, a dear block may be punctured.
SNR_ALLOWANCE = 1e-9  # So that no rounding error lifts an error rate above its target.
FEW_BLOCKS = 4  # In a cell of no more, every layout is tried.
# A layout has a bit for each direction, set to puncture its dearest block. Above those it has a
# ternary digit for each block: the direction that stays off it, or 2 for neither.
FREE_LAYOUT = -1
# Bits that would still be sent at a water level this much higher (in its logarithm) are firm. To
# miss a few of them makes a packet late, so it counts as missing this share.
FIRM_RISE, LEAST_FIRM_MISS = 1.5, 0.15


@kernel
def fit_grants(
    setting: Setting,
    user: int,
    members: Ints,
    log_level: Floats,
    sent: Transmission,
    may_change_relay: bool,
) -> float:
    """Start from the unit costs in `sent`, and return the user's cost."""
    links, demand = setting.links, setting.demand
    asked, log_floors = np.zeros((2, 2)), np.empty(len(members))
    for direction in range(2):
        flow = 2 * user + direction
        for i, n in enumerate(members):
            log_floors[i] = math.log(links.snr_gap[flow] * sent.unit_cost[direction, n])
        log_level[flow] = meeting_level(demand, flow, log_floors, len(members), log_level[flow])
        asked[direction, 0] = nats_at(demand, flow, log_level[flow])[0]
        asked[direction, 1] = nats_at(demand, flow, log_level[flow] + FIRM_RISE)[0]
    best, least_w = as_index(FREE_LAYOUT), math.inf
    if len(sent.relay) <= FEW_BLOCKS:
        for layout in range(FREE_LAYOUT, 4 * 3 ** len(members)):
            cost_w = _fit_layout(setting, user, asked, members, layout, sent, may_change_relay)
            if cost_w < least_w:
                best, least_w = layout, cost_w
    return _fit_layout(setting, user, asked, members, best, sent, may_change_relay)


@kernel
def _fit_layout(
    setting: Setting,
    user: int,
    asked_nats: Floats,
    members: Ints,
    layout: int,
    sent: Transmission,
    may_change_relay: bool,
) -> float:
    links, weights, offered = setting.links, setting.weights, np.empty_like(members)
    for n in members:
        sent.snr[0, n] = sent.snr[1, n] = 0.0
    # The larger grant opens the blocks, and the smaller one rides along where that is cheaper.
    larger, cost_w = int(asked_nats[1, 0] > asked_nats[0, 0]), 0.0
    for direction in (larger, 1 - larger):
        flow, count, digits = 2 * user + direction, 0, layout >> 2
        for n in members:
            if layout == FREE_LAYOUT or digits % 3 != direction:
                offered[count], count = n, count + 1
            digits //= 3
        fewest = 1 if layout == FREE_LAYOUT else count
        _choose_format(setting, flow, asked_nats[direction], offered[:count], fewest, sent)
        cost_w += forgone_by(setting.demand, flow, sent.bits[flow] / setting.rates.bits_per_nat)
        for n in offered[: count * (sent.mcs[flow] != NO_MCS)]:
            fit_link(links, weights, sent, n, user, may_change_relay)
    for direction in range(2 * (layout != FREE_LAYOUT)):
        if layout >> direction & 1:
            _discourage_dearest(direction, members, sent)
    power_w = 0.0
    for round_ in range(ROUNDS if len(sent.relay) > FEW_BLOCKS else ROUNDS_ON_FEW_BLOCKS):
        for flow in range(2 * user, 2 * user + 2):
            if sent.mcs[flow] != NO_MCS:
                _spread_snr(setting.rates.formats, setting.rates.margin[flow], flow, members, sent)
        power_w = 0.0
        for n in members:
            power_w += fit_link(links, weights, sent, n, user, may_change_relay and round_ % 4 == 0)
    return cost_w + power_w


@kernel
def _choose_format(
    setting: Setting, flow: int, nats: Floats, members: Ints, fewest: int, sent: Transmission
) -> None:
    """The cheapest MCS and number of the best blocks, all at one SNR, counting the bits left."""
    links, demand, (bits_per_nat, formats, margins), weights = setting
    direction, count, margin = flow % 2, len(members), margins[flow]
    asked_nats, firm_nats = nats[0], nats[1] * (1 - 1e-12)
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
        linear_sum += linear[order[columns - 1]]
        root_sum += root[order[columns - 1]]
        if columns < fewest:
            continue
        while enough > 0 and formats.block_bits[enough - 1, columns] >= asked_bits:
            enough -= 1
        for mcs in range(max(enough - 2, 0), min(enough + 2, highest) + 1):
            snr = margin * formats.snr[mcs, columns]
            cost_w = linear_sum * snr + 2 * root_sum * math.sqrt(snr * (snr + 1))
            if cost_w < least_w:
                bits = formats.cycles * formats.block_bits[mcs, columns]
                counted_nats = bits / bits_per_nat
                if counted_nats < firm_nats:
                    counted_nats = min(counted_nats, (1 - LEAST_FIRM_MISS) * firm_nats)
                cost_w += forgone_by(demand, flow, counted_nats)
                if cost_w < least_w:
                    least_w, best_columns = cost_w, columns
                    sent.mcs[flow], sent.bits[flow] = mcs, bits
    for place in order[:best_columns]:
        sent.snr[direction, members[place]] = margin * formats.snr[sent.mcs[flow], best_columns]


@inline_kernel
def _discourage_dearest(direction: int, members: Ints, sent: Transmission) -> None:
    """Power is concave at a low SNR, so a punctured block is a local minimum of its own."""
    dearest, most = 0, 0.0
    for n in members:
        if sent.snr[direction, n] > 0 and sent.unit_cost[direction, n] > most:
            dearest, most = n, sent.unit_cost[direction, n]
    if most > 0:
        sent.unit_cost[direction, dearest] *= 1e3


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

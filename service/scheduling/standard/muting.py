"""Once every bit has its grant: each slot's antennas, and its spare blocks spent on less power."""

import math

from service.model.outage import Curve
from service.numerics.compiled import hot_kernel, inline_kernel
from service.scheduling.standard.cell import BS_KIND, DOWNLINK, NONE, Cell
from service.scheduling.standard.energy import amplifier_w, slot_work_j, station_j
from service.scheduling.standard.formats import error_rate
from service.scheduling.standard.grid import Grant, Grid
from service.scheduling.standard.link_adaptation import (
    adopt,
    channel_of,
    cheapest_format,
    repeat_format,
)
from service.scheduling.standard.spectrum import find_room

# Spare blocks go out at these multiples of the plan's price in turn, so that all grants gain.
SPARE_PRICES = (4.0, 1.0, 0.25, 0.0)


@hot_kernel
def choose_antennas(cell: Cell, grid: Grid, prices: tuple[float, float]) -> None:
    """For each stretch of slots that holds one share: fewer, for as long as that draws less."""
    carrier, start = cell.carrier, 0
    while start < carrier.horizon:
        hold = carrier.hold_slots
        stop = min(start + hold - (carrier.first_slot + start) % hold, carrier.horizon)
        last_mode, best = len(cell.modes) - 1, 0
        for slot in range(start, stop):
            last_mode = min(last_mode, grid.slots[slot].last_mode)
        least_j = _fit_stretch(cell, grid, start, stop, 0, prices)
        for mode in range(1, last_mode + 1):
            cost_j = _fit_stretch(cell, grid, start, stop, mode, prices)
            if cost_j > least_j:
                if _fit_stretch(cell, grid, start, stop, best, prices) == math.inf:
                    best = 0
                    _fit_stretch(cell, grid, start, stop, 0, prices)
                break
            best, least_j = mode, cost_j
        for slot in range(start, stop):
            grid.slots[slot].mode = best
        start = stop


@hot_kernel
def state_power(cell: Cell, grid: Grid, grant: Grant) -> None:
    """Its watts, and its error rate at those."""
    carrier, path, is_uplink = cell.carrier, cell.paths[grant.path], grant.link % 2
    cap_w = cell.nodes[is_uplink * (1 + grant.link // 2)].cap_w
    cap_w *= 1.0 if is_uplink else cell.modes[grid.slots[grant.slot].mode].share
    grant.power_w = cap_w * min(grant.density * grant.blocks / carrier.blocks, 1.0)
    kind, layer = grid.bands[is_uplink, grant.slot].kind, grant.layers - 1
    own = cell.formats.table[kind, layer, grant.mcs, grant.blocks]
    sinr = grant.sinr * cell.formats.cqi_credit[path.fading, layer, grant.mcs]
    sinr /= 1.0 if grant.repeat == NONE else cell.parameters.repeat_share
    curve = Curve(own.median_snr, own.deviation, carrier.eesm_beta[grant.mcs])
    grant.bler = error_rate(carrier, curve, path.fading, grant.blocks, sinr)


@hot_kernel
def _fit_stretch(
    cell: Cell, grid: Grid, start: int, stop: int, mode: int, prices: tuple[float, float]
) -> float:
    """What it draws in this mode; infinite if a grant or the DCIs do not fit. A format that holds
    on fewer antennas holds on all, so mode 0 always fits."""
    cost_j = 0.0
    for slot in range(start, stop):
        if grid.slots[slot].cces[mode] > cell.carrier.cces:
            return math.inf
        for direction in range(2):
            band = grid.bands[direction, slot]
            if band.grants and not _fit_slot(cell, grid, direction, slot, mode, prices[direction]):
                return math.inf
            for place in range(band.grants):
                cost_j += grid.grants[direction, slot, place].cost_j
        cost_j += station_j(cell, grid, slot, mode)
    return cost_j


@hot_kernel
def _fit_slot(cell: Cell, grid: Grid, direction: int, slot: int, mode: int, price: float) -> bool:
    band = grid.bands[direction, slot]
    for _ in range(
        2 * (grid.slots[slot].last_mode > 0)
    ):  # The first may find the room still taken.
        fits = True
        for place in range(band.grants):
            fits &= _refit(cell, grid, grid.grants[direction, slot, place], place, mode, math.inf)
        if fits:
            break
    else:
        if mode:
            return False
    for step, multiple in enumerate(SPARE_PRICES):
        is_needless = band.grants == 1 or price == 0 or band.used_blocks == band.usable_blocks
        if step == len(SPARE_PRICES) - 1 or not is_needless:
            for place in range(band.grants):
                _refit(
                    cell, grid, grid.grants[direction, slot, place], place, mode, multiple * price
                )
    return True


@hot_kernel
def _refit(cell: Cell, grid: Grid, grant: Grant, place: int, mode: int, price: float) -> bool:
    channel, direction = channel_of(cell, grid, grant, mode, grant.safety), grant.link % 2
    if grant.repeat == NONE:
        room = find_room(cell, grid, grant, place, 0)
        choice = cheapest_format(channel, room, grant.bits, price, _loss_j(cell, grant, mode))
    else:
        room, repeat = find_room(cell, grid, grant, place, grant.blocks), cell.repeats[grant.repeat]
        choice = repeat_format(channel, room, repeat, cell.parameters.repeat_share, mode == 0)
    grant.cost_j = 0.0
    if choice.blocks:
        adopt(channel, grant, place, room, choice)
        # The worth of a last try is to buy power with, not antennas.
        amplifier_j = choice.blocks * choice.density * channel.block_j
        grant.cost_j = amplifier_j if grant.is_last_try else choice.cost_j
        if direction == DOWNLINK:
            cap_w = cell.nodes[0].cap_w * cell.modes[mode].share
            cap_w = amplifier_w(cell.supplies[BS_KIND], cap_w)[1]
            share = choice.density * choice.blocks / cell.carrier.blocks
            grant.cost_j -= cap_w * share * cell.carrier.slot_s
    return choice.blocks > 0


@inline_kernel
def _loss_j(cell: Cell, grant: Grant, mode: int) -> float:
    """What its repeat would cost."""
    path, direction, blocks = cell.paths[grant.path], grant.link % 2, cell.carrier.blocks
    if grant.is_last_try:
        return cell.parameters.last_try_slots * (
            slot_work_j(cell, direction, 0) + path.block_j * blocks
        )
    share = 1.0 if direction else cell.modes[mode].share
    block_j = slot_work_j(cell, direction, mode) / blocks + path.block_j * share * grant.density
    waking_j = cell.parameters.waking_slots * slot_work_j(cell, direction, mode)
    return grant.blocks * block_j + path.grant_j + waking_j

"""The one account of energy: what a node draws at work, and in the pauses between."""

import math

from service.numerics.compiled import hot_kernel, inline_kernel
from service.scheduling.standard.cell import BS_KIND, DOWNLINK, NONE, SYMBOLS, UPLINK, Cell, Supply
from service.scheduling.standard.grid import Grid

ROUNDING_S = 1e-12


@hot_kernel
def work_w(
    supply: Supply,
    draw_w: tuple[float, float],
    symbols: tuple[int, int],
    cap_w: float,
    share: float,
) -> float:
    """Beyond idling, as a mean over the slot. The pairs are for sending and for receiving, and
    `share` is the mean radiated power over the cap."""
    sending = min(symbols[0] / SYMBOLS, 1.0)
    receiving = min(symbols[1] / SYMBOLS, 1 - sending)
    power_w = sending * (draw_w[0] - supply.idle_w) + receiving * (draw_w[1] - supply.idle_w)
    if share > 0 and supply.exponent != 1:
        share = sending * (share / sending) ** supply.exponent
    return power_w + share * cap_w / supply.efficiency


@inline_kernel
def station_symbols(cell: Cell, grid: Grid, slot: int) -> tuple[int, int]:
    """For which the base station sends, and receives."""
    down, up = grid.bands[DOWNLINK, slot], grid.bands[UPLINK, slot]
    control = cell.carrier.control_symbols * (grid.slots[slot].cces[0] > 0)
    sent = down.symbols + control + SYMBOLS * (down.grants > 0)
    return sent, up.symbols + SYMBOLS * (up.grants > 0 or up.is_whole)


@hot_kernel
def station_j(cell: Cell, grid: Grid, slot: int, mode: int) -> float:
    """Beyond idling."""
    band, antennas = grid.bands[DOWNLINK, slot], cell.modes[mode]
    share = band.signal_share
    for place in range(band.grants):
        grant = grid.grants[DOWNLINK, slot, place]
        share += grant.density * grant.blocks / cell.carrier.blocks
    draw_w, cap_w = (antennas.send_w, antennas.receive_w), antennas.share * cell.nodes[0].cap_w
    symbols = station_symbols(cell, grid, slot)
    return cell.carrier.slot_s * work_w(cell.supplies[BS_KIND], draw_w, symbols, cap_w, share)


@inline_kernel
def slot_work_j(cell: Cell, direction: int, mode: int) -> float:
    """What a whole slot of one direction draws beyond idling, however little it radiates."""
    antennas, station = cell.modes[mode], cell.supplies[BS_KIND]
    send_w = antennas.send_w + amplifier_w(station, antennas.share * cell.nodes[0].cap_w)[0]
    return ((antennas.receive_w if direction else send_w) - station.idle_w) * cell.carrier.slot_s


@inline_kernel
def amplifier_w(supply: Supply, cap_w: float) -> tuple[float, float]:
    """For planning, its curve's tangent at the cap: a fixed part, and the rest at full power."""
    full_w = cap_w / supply.efficiency
    return (1 - supply.exponent) * full_w, supply.exponent * full_w


@hot_kernel
def best_level(supply: Supply, duration_s: float) -> tuple[int, float]:
    """For one sleep of this length, and its energy. NONE where idling is cheaper."""
    best, least_j = NONE, supply.idle_w * duration_s
    for level in range(supply.levels):
        energy_j = supply.transition_j[level] + supply.level_w[level] * duration_s
        if supply.transition_s[level] <= duration_s + ROUNDING_S and energy_j < least_j:
            best, least_j = level, energy_j
    return best, least_j


@hot_kernel
def cut_pause(supply: Supply, duration_s: float) -> tuple[float, float]:
    """The length of its first sleep, and the least that the whole pause draws. One beyond the
    longest sleep is cut into those and a rest, or into equal ones."""
    longest_s = supply.max_sleep_s
    if duration_s <= longest_s:
        return duration_s, best_level(supply, duration_s)[1]
    whole = float(math.floor(min(duration_s / longest_s, 1e15)))
    rest_s, equal_s = max(duration_s - whole * longest_s, 0.0), duration_s / (whole + 1)
    uneven_j = whole * best_level(supply, longest_s)[1] + best_level(supply, rest_s)[1]
    even_j = (whole + 1) * best_level(supply, equal_s)[1]
    return (equal_s, even_j) if even_j < uneven_j * (1 - 1e-3) else (longest_s, uneven_j)


@inline_kernel
def resting_w(supply: Supply, period_s: float) -> float:
    """What one more second of a pause of about this length draws."""
    level = best_level(supply, min(period_s, supply.max_sleep_s))[0]
    return supply.idle_w if level == NONE else float(supply.level_w[level])


@hot_kernel
def standby_w(supply: Supply, period_s: float) -> float:
    """What it costs to wake in each period, over sleeping as long as a node can."""
    period_s, longest_s = min(period_s, supply.max_sleep_s), supply.max_sleep_s
    waking_w = best_level(supply, period_s)[1] / period_s
    return max(waking_w - best_level(supply, longest_s)[1] / longest_s, 0.0)

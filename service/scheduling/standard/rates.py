"""What each link could carry in a slot of its own, and at what cost: by path and MCS."""

import math
from typing import NamedTuple

import numpy as np

from service.numerics.arrays import Bools, Floats, Ints
from service.numerics.compiled import as_index, hot_kernel, inline_kernel, kernel
from service.scheduling.standard import tuning
from service.scheduling.standard.cell import DIRECT, FULL_SLOT, NOT_OURS, Band
from service.scheduling.standard.formats import Formats, needed_sinr
from service.scheduling.standard.links import Links


class Slots(NamedTuple):
    """The slots of one direction in which the base station is awake."""

    slot: Ints  # Ascending.
    size: Floats  # (slots + 1,): of the first so many together, in full slots
    before: Ints  # (the frame's slots + 1,): how many of them come before each


class Rates(NamedTuple):
    """One direction's, by user, path and MCS. They are for as many blocks as its queues fill."""

    slot_bits: Floats  # The most in one full slot; 0 for an MCS that is out of reach.
    blocks_per_bit: Floats
    j_per_bit: Floats  # At the amplifiers.
    top_mcs: Ints  # (users, paths): the highest in reach, or -1
    safety: Ints  # (users,): the safety level that they are for
    most_bits: Floats  # (users,): in the whole frame
    is_at_top_rate: Bools  # (users,): whether that is at the highest MCS
    first_price: Floats  # (users,): the least J for each bit at the amplifiers,
    efficient_price: Floats  # and in all, with its share of the slot


@kernel
def open_slots(formats: Formats, band: Band, first_slot: int) -> Slots:
    frame_slots = len(band.slot_kind)
    slot, size = np.empty(frame_slots, np.int32), np.zeros(frame_slots + 1)
    before, count = np.zeros(frame_slots + 1, np.int32), 0
    widest = formats.block_bits[:, formats.block_bits.shape[1] // 2, band.blocks]
    for index, kind in enumerate(band.slot_kind):
        if kind != NOT_OURS and index >= first_slot and band.usable_blocks > 0:
            slot[count], size[count + 1] = index, size[count] + widest[kind] / widest[FULL_SLOT]
            count += 1
        before[index + 1] = count
    return Slots(slot[:count], size[: count + 1], before)


@kernel
def list_rates(
    formats: Formats,
    band: Band,
    links: Links,
    slots: Slots,
    waiting_bits: Floats,
    steady_bits: Floats,
    safety: Ints,
    slot_j: float,
) -> Rates:
    """The arrays are by link. `slot_j` is what a later slot would cost the base station."""
    users = len(links.paths) // 2
    slot_bits, blocks_per_bit, j_per_bit = np.zeros(
        (3, users, tuning.MOST_PATHS, len(formats.eesm_beta))
    )
    most_bits, first_price, efficient_price = np.zeros((3, users))
    top_mcs, levels = np.full((users, tuning.MOST_PATHS), -1, np.int32), np.zeros(users, np.int32)
    rates = Rates(
        slot_bits,
        blocks_per_bit,
        j_per_bit,
        top_mcs,
        levels,
        most_bits,
        np.zeros(users, np.bool_),
        first_price,
        efficient_price,
    )
    best_first = np.empty(links.sinr.shape[2])
    for user in range(users):
        link = 2 * user + band.direction
        for level in (as_index(safety[link]), 0):
            if waiting_bits[link] == 0:
                break
            levels[user], most_bits[user] = level, 0.0
            first_price[user] = efficient_price[user] = math.inf
            for path in range(links.paths[link]):
                _sort_falling(links.sinr[link, path], best_first)
                _list_path(formats, band, links, link, path, best_first, waiting_bits[link], rates)
                size = slots.size[-1] - slots.size[slots.before[links.first_slot[link, path]]]
                _sum_up(band, links, link, path, size, slot_j, rates)
            if level == 0 or steady_bits[link] < tuning.SAFE_LOAD * most_bits[user]:
                break
    return rates


@hot_kernel
def _list_path(
    formats: Formats,
    band: Band,
    links: Links,
    link: int,
    path: int,
    best_first: Floats,
    waiting_bits: float,
    rates: Rates,
) -> None:
    user, fading, is_flat = link // 2, links.fading[link, path], links.is_flat[link, path]
    widest = band.usable_blocks if band.group_blocks else 0
    for start, stop in band.runs:
        widest = max(widest, stop - start)
    rates.top_mcs[user, path], blocks = -1, widest
    for mcs in range(len(formats.eesm_beta)):
        rates.slot_bits[user, path, mcs], density = 0.0, math.inf
        fit = blocks
        while fit > 0:
            needed = needed_sinr(formats, fading, rates.safety[user], FULL_SLOT, mcs, fit)
            density = needed / _best_mean(best_first, 1 if is_flat else fit, band.subband_blocks)
            if density <= most_density(band, fit):
                break
            fit = narrower(band, fit, density, is_flat)
        if fit == 0:
            if density < math.inf:
                return
            continue  # Only its code rate rules this MCS out.
        blocks, bits = fit, formats.block_bits[FULL_SLOT, mcs, fit]
        likely = min(math.ceil(fit * min(waiting_bits / bits, 1.0)), fit)
        width = likely
        while True:  # A grant that is too narrow for its fading is padded to a width that works.
            needed = needed_sinr(formats, fading, rates.safety[user], FULL_SLOT, mcs, width)
            density = needed / _best_mean(best_first, 1 if is_flat else width, band.subband_blocks)
            if density <= most_density(band, width) or width == fit:
                break
            width = min(width + 1 + width // 4, fit)
        padding, density = width / likely, max(density, band.least_density)
        rates.slot_bits[user, path, mcs], rates.top_mcs[user, path] = bits, mcs
        rates.blocks_per_bit[user, path, mcs] = padding * fit / bits
        rates.j_per_bit[user, path, mcs] = (
            padding * fit / bits * density * links.block_j[link, path]
        )


@hot_kernel
def _sum_up(
    band: Band, links: Links, link: int, path: int, size: float, slot_j: float, rates: Rates
) -> None:
    user, fixed_j = link // 2, fixed_grant_j(links, link, path)
    for mcs in range(rates.top_mcs[user, path] + 1):
        bits = rates.slot_bits[user, path, mcs]
        if bits > 0:
            radiating = rates.j_per_bit[user, path, mcs]
            share = rates.blocks_per_bit[user, path, mcs] * bits / band.usable_blocks
            price = radiating + (fixed_j + slot_j * max(share, tuning.LEAST_SLOT_SHARE)) / bits
            if bits * size > rates.most_bits[user]:
                rates.most_bits[user] = bits * size
                rates.is_at_top_rate[user] = mcs == rates.slot_bits.shape[2] - 1
            rates.first_price[user] = min(rates.first_price[user], radiating)
            rates.efficient_price[user] = min(rates.efficient_price[user], price)


@inline_kernel
def fixed_grant_j(links: Links, link: int, path: int) -> float:
    return float(links.grant_j[link] + links.relay_slot_j * (links.relay[link, path] != DIRECT))


@inline_kernel
def most_density(band: Band, blocks: int) -> float:
    """As a multiple of the even one. A user may put its whole cap on a few blocks."""
    return band.blocks / blocks if band.direction else 1.0


@inline_kernel
def narrower(band: Band, blocks: int, density: float, is_flat: bool) -> int:
    """The next width to try, where `blocks` would need too high a `density`; 0 if none helps."""
    if density == math.inf:
        return blocks - 1
    if not is_flat:
        return blocks * 7 // 8
    return min(int(band.blocks / density), blocks - 1) if band.direction else 0


@inline_kernel
def _sort_falling(values: Floats, result: Floats) -> None:
    for count, value in enumerate(values):
        while count > 0 and result[count - 1] < value:
            result[count], count = result[count - 1], count - 1
        result[count] = value


@inline_kernel
def _best_mean(best_first: Floats, blocks: int, subband_blocks: int) -> float:
    count, total = min((blocks + subband_blocks - 1) // subband_blocks, len(best_first)), 0.0
    for subband in range(count):
        total += best_first[subband]
    return total / count

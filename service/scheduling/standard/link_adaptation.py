"""The MCS, width and power density of one grant, within the room that it has."""

import math
from typing import NamedTuple

from service.numerics.compiled import hot_kernel, inline_kernel
from service.scheduling.standard import tuning
from service.scheduling.standard.cell import Band
from service.scheduling.standard.formats import Formats, needed_sinr
from service.scheduling.standard.rates import most_density, narrower
from service.scheduling.standard.spectrum import Grid, Room, whole_size

NEWTON_TOLERANCE = 1e-3


class Channel(NamedTuple):
    """One path in one slot."""

    slot_kind: int
    fading: int
    safety: int
    top_mcs: int
    block_j: float  # At the even density.
    block_price: float


class Format(NamedTuple):
    mcs: int
    blocks: int  # 0 if there is none.
    density: float
    sinr: float  # The blocks' effective SINR at the even density.
    cost_j: float


@hot_kernel
def cheapest_format(
    formats: Formats, band: Band, grid: Grid, room: Room, channel: Channel, bits: float
) -> Format:
    """Of those that hold `bits`."""
    best = no_format()
    for mcs in range(channel.top_mcs, -1, -1):
        blocks = whole_size(grid, room, _blocks_for(formats, channel.slot_kind, mcs, bits), True)
        if blocks > room.blocks:
            break
        tried = _fit(formats, band, grid, room, channel, mcs, blocks)
        # Below the lowest MCS, only more blocks can outweigh the fading.
        while mcs == 0 and min(best.cost_j, tried.cost_j) == math.inf and blocks < room.blocks:
            blocks = whole_size(grid, room, min(blocks * 3 // 2 + 1, room.blocks), True)
            tried = _fit(formats, band, grid, room, channel, mcs, blocks)
        if tried.cost_j < best.cost_j:
            best = tried
        elif math.inf > tried.cost_j > tuning.COST_RIPPLE * best.cost_j:
            break
    return best


@hot_kernel
def largest_format(
    formats: Formats, band: Band, grid: Grid, room: Room, channel: Channel
) -> Format:
    """Upwards, since what is too wide for one MCS is so for all above it."""
    best, most_bits, widest = no_format(), 0.0, room.blocks
    for mcs in range(channel.top_mcs + 1):
        blocks, is_in_reach = widest, False
        while blocks > 0:
            tried = _fit(formats, band, grid, room, channel, mcs, blocks)
            if tried.cost_j < math.inf:
                bits, widest = formats.block_bits[channel.slot_kind, mcs, blocks], blocks
                best, most_bits = (tried, bits) if bits > most_bits else (best, most_bits)
                is_in_reach = True
                break
            is_in_reach = tried.density == math.inf  # Only the code rate is at fault.
            blocks = narrower(band, blocks, tried.density, room.pieces == 1)
            blocks = whole_size(grid, room, blocks, False)
        if not is_in_reach:
            break
    return best


@hot_kernel
def least_density(grid: Grid, room: Room, blocks: int, needed: float, eesm_beta: float) -> float:
    """At which the first `blocks` of the room have the effective SINR `needed`."""
    if blocks <= grid.piece_blocks[0] or needed == math.inf:
        return float(needed / grid.piece_sinr[0])
    mean, least, left = 0.0, math.inf, blocks
    for piece in range(room.pieces):
        taken = min(grid.piece_blocks[piece], left)
        if taken > 0:
            mean, left = mean + taken * grid.piece_sinr[piece] / blocks, left - taken
            least = min(least, grid.piece_sinr[piece])
    density = needed / mean
    for _ in range(8):  # Newton's method. The effective SINR is concave, so it stays below.
        terms, slope, left = 0.0, 0.0, blocks
        for piece in range(room.pieces):
            taken = min(grid.piece_blocks[piece], left)
            if taken > 0:
                term = taken * math.exp(density * (least - grid.piece_sinr[piece]) / eesm_beta)
                terms, slope, left = (
                    terms + term,
                    slope + term * grid.piece_sinr[piece],
                    left - taken,
                )
        missing = needed * (1 + NEWTON_TOLERANCE) - density * least
        missing += eesm_beta * math.log(terms / blocks)
        if missing <= needed * NEWTON_TOLERANCE:
            return density
        density += missing * terms / slope
        if not density < 1e6:
            break
    return 1e6


@inline_kernel
def no_format() -> Format:
    return Format(0, 0, 0.0, 0.0, math.inf)


@inline_kernel
def _fit(
    formats: Formats, band: Band, grid: Grid, room: Room, channel: Channel, mcs: int, blocks: int
) -> Format:
    """Its cost is infinite where the sender lacks the power."""
    needed = needed_sinr(formats, channel.fading, channel.safety, channel.slot_kind, mcs, blocks)
    density = least_density(grid, room, blocks, needed, formats.eesm_beta[mcs])
    if density > most_density(band, blocks):
        return Format(mcs, 0, density, 0.0, math.inf)
    sent = max(density, band.least_density)
    cost_j = blocks * (sent * channel.block_j + channel.block_price)
    return Format(mcs, blocks, sent, needed / density, cost_j)


@inline_kernel
def _blocks_for(formats: Formats, kind: int, mcs: int, bits: float) -> int:
    """The fewest that hold `bits`; one more than the carrier has if none do."""
    sizes = formats.block_bits[kind, mcs]
    most = len(sizes) - 1
    blocks = max(int(min(bits / sizes[most], 1.0) * most), 1)
    while blocks > 1 and sizes[blocks - 1] >= bits:
        blocks -= 1
    while blocks <= most and (
        sizes[blocks] < bits or formats.median_snr[kind, mcs, blocks] == math.inf
    ):
        blocks += 1
    return blocks

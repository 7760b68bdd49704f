"""The layers, MCS, width and power density of one grant, within the room that it has."""

import math
from typing import NamedTuple

from service.numerics.compiled import hot_kernel, inline_kernel
from service.scheduling.standard.cell import (
    SAFEST,
    UPLINK,
    Cell,
    Repeat,
)
from service.scheduling.standard.grid import Grant, Grid
from service.scheduling.standard.spectrum import (
    OUT_OF_REACH,
    Room,
    effective_sinr,
    least_gain,
    take_blocks,
    whole_size,
)

COST_RIPPLE = 1.1  # Costs are convex in the MCS but for rounding; a search stops this far above.
PAST_THE_PEAK = 0.5  # Bits are concave in it; with whole subbands they ripple by up to this.
MOST_MCS_STEP = 2.0  # No MCS above the lowest few needs this many times the SINR of the one below.
LOW_MCS = 3  # More layers carry more at any power, unless they take the MCS down to this.


class Channel(NamedTuple):
    """One path in one slot, on one share of the antennas."""

    cell: Cell
    grid: Grid
    is_uplink: bool
    kind: int
    fading: int
    layers: int  # The most.
    gain: float  # On the SINRs, for one layer at the even density.
    block_j: float
    fixed_density: float  # Or 0.
    weak_blocks: int
    safety: int  # The least.


class Choice(NamedTuple):
    layers: int
    mcs: int
    blocks: int  # 0 if there is none.
    density: float
    cost_j: float


@inline_kernel
def channel_of(cell: Cell, grid: Grid, grant: Grant, mode: int, safety: int) -> Channel:
    path, antennas, is_uplink = cell.paths[grant.path], cell.modes[mode], grant.link % 2 == UPLINK
    cap_share = 1.0 if is_uplink else antennas.share
    return Channel(
        cell,
        grid,
        is_uplink,
        grid.bands[grant.link % 2, grant.slot].kind,
        path.fading,
        min(path.rank, antennas.max_layers),
        path.rank * antennas.gain * cap_share,
        path.block_j * cap_share,
        cell.users[grant.link // 2].uplink_density * is_uplink,
        path.weak_blocks * (mode == 0),
        safety,
    )


@inline_kernel
def no_choice() -> Choice:
    return Choice(1, 0, 0, 0.0, math.inf)


@inline_kernel
def payload_bits(channel: Channel, choice: Choice) -> float:
    size = channel.cell.formats.table[channel.kind, choice.layers - 1, choice.mcs, choice.blocks]
    return max(size.block_bits - channel.cell.carrier.header_bits, 0.0)


@hot_kernel
def cheapest_format(
    channel: Channel, room: Room, bits: float, block_price: float, loss_j: float
) -> Choice:
    """Of those that hold `bits`, where a lost block costs `loss_j`. At an infinite price, the
    narrowest."""
    best, wants_narrowest = no_choice(), block_price == math.inf
    price = 0.0 if wants_narrowest else block_price
    for layers in range(channel.layers, 0, -1):
        least_j, is_lowest, lack = math.inf, layers == 1, 0.0
        for mcs in range(channel.cell.carrier.mcs_count - 1, -1, -1):
            lack /= MOST_MCS_STEP
            if lack > 1 and mcs > LOW_MCS:
                continue
            blocks = whole_size(
                channel.grid.pieces, room, blocks_for(channel, layers, mcs, bits), True
            )
            if blocks > room.blocks or (wants_narrowest and 0 < best.blocks <= blocks):
                break
            tried = fit(channel, layers, mcs, blocks, price, loss_j)
            # Below the lowest MCS, only more blocks can outweigh the fading.
            while is_lowest and mcs == 0 and not (best.blocks or tried.blocks):
                if blocks == room.blocks:
                    return best
                blocks = min(blocks * 5 // 4 + 1, room.blocks)
                blocks = whole_size(channel.grid.pieces, room, blocks, True)
                tried = fit(channel, layers, mcs, blocks, price, loss_j)
            if tried.blocks and (tried.cost_j <= best.cost_j or wants_narrowest):
                best = tried
            elif tried.blocks and tried.cost_j > COST_RIPPLE * least_j:
                break
            elif not tried.blocks and tried.density < OUT_OF_REACH:
                lack = tried.density / density_range(channel, mcs, blocks)[1]
            least_j = min(least_j, tried.cost_j)
        if best.mcs > LOW_MCS:
            break
    return best


@hot_kernel
def largest_format(channel: Channel, room: Room) -> Choice:
    """Upwards from the last MCS that fills the room, since what is too wide for one is so for all
    above it."""
    best, most_bits, count = no_choice(), 0.0, channel.cell.carrier.mcs_count
    for layers in range(channel.layers, 0, -1):
        widest, start, stop, peak_bits = room.blocks, 0, count * (room.blocks > 0), 0.0
        while stop - start > 1:
            middle = (start + stop) // 2
            fits = fit(channel, layers, middle, widest, 0.0, 0.0).blocks > 0
            start, stop = (middle, stop) if fits else (start, middle)
        for mcs in range(start, count):
            tried = widest_format(channel, room, layers, mcs, widest)
            if tried.blocks:
                widest, bits = tried.blocks, payload_bits(channel, tried)
                best, most_bits = (tried, bits) if bits > most_bits else (best, most_bits)
                peak_bits = max(peak_bits, bits)
                if bits < PAST_THE_PEAK * peak_bits:
                    break
            elif tried.density < math.inf:  # Else only its code rate is at fault.
                break
        if best.mcs > LOW_MCS:
            break
    return best


@hot_kernel
def widest_format(channel: Channel, room: Room, layers: int, mcs: int, blocks: int) -> Choice:
    """Of at most `blocks`."""
    tried = no_choice()
    while blocks > 0:
        tried = fit(channel, layers, mcs, blocks, 0.0, 0.0)
        if tried.blocks:
            break
        if tried.density == math.inf:
            narrower = blocks - 1
        elif blocks > channel.grid.pieces[0].blocks:  # Without its worst piece.
            narrower = 0
            for piece in channel.grid.pieces:
                if narrower + piece.blocks >= blocks:
                    break
                narrower += piece.blocks
            if channel.is_uplink:  # Or at a higher density, where that is enough.
                narrower = max(narrower, _powered_blocks(channel, mcs, blocks, tried.density))
        else:
            narrower = _powered_blocks(channel, mcs, blocks, tried.density)
        if layers == 1 and mcs == 0:
            narrower = max(narrower, min(channel.weak_blocks, blocks - 1))
        blocks = whole_size(channel.grid.pieces, room, narrower, False)
    return tried


@inline_kernel
def fit(
    channel: Channel, layers: int, mcs: int, blocks: int, block_price: float, loss_j: float
) -> Choice:
    """At the error rate of least cost. It has no blocks where the sender lacks the power."""
    carrier, formats = channel.cell.carrier, channel.cell.formats
    own, fading = formats.table[channel.kind, layers - 1, mcs, blocks], channel.fading
    margin = formats.margin[fading, layers - 1, channel.kind, mcs, own.size_class, channel.safety]
    needed = least_gain(
        channel.grid.pieces, blocks, own.median_snr * margin, carrier.eesm_beta[mcs]
    )
    needed *= layers / channel.gain
    least, most = density_range(channel, mcs, blocks)
    if needed > most:
        if layers > 1 or mcs > 0 or blocks > channel.weak_blocks or needed == math.inf:
            return Choice(layers, mcs, 0, needed, math.inf)
        return Choice(1, 0, blocks, most, blocks * (most * channel.block_j + block_price) + loss_j)
    chosen, least_j = most, math.inf
    for safety in range(channel.safety, SAFEST + 1 if loss_j else channel.safety + 1):
        safer = formats.margin[fading, layers - 1, channel.kind, mcs, own.size_class, safety]
        density = max(needed * max(safer / margin, 1.0), least)
        cost_j = blocks * density * channel.block_j + carrier.bler[safety] * loss_j
        if density <= most and cost_j < least_j:
            chosen, least_j = density, cost_j
    return Choice(layers, mcs, blocks, chosen, least_j + blocks * block_price)


@hot_kernel
def repeat_format(
    channel: Channel, room: Room, repeat: Repeat, share: float, may_fall_short: bool
) -> Choice:
    """Nothing says how much time it has left, so it is taken for the last try. Tries add up, and
    so it need add only `share` of its threshold."""
    blocks, layers, mcs = repeat.blocks[channel.kind], repeat.layers, repeat.mcs
    if (
        not 0 < blocks <= room.blocks
        or whole_size(channel.grid.pieces, room, blocks, True) != blocks
    ):
        return no_choice()
    own, formats = (
        channel.cell.formats.table[channel.kind, layers - 1, mcs, blocks],
        channel.cell.formats,
    )
    margin = formats.margin[channel.fading, layers - 1, channel.kind, mcs, own.size_class, SAFEST]
    beta = channel.cell.carrier.eesm_beta[mcs]
    needed = least_gain(channel.grid.pieces, blocks, share * own.median_snr * margin, beta)
    needed *= layers / channel.gain
    least, most = density_range(channel, mcs, blocks)
    if not may_fall_short and (needed > most or layers > channel.layers):
        return no_choice()
    density = min(max(needed, least), most)
    return Choice(layers, mcs, blocks, density, blocks * density * channel.block_j)


@hot_kernel
def adopt(channel: Channel, grant: Grant, place: int, room: Room, choice: Choice) -> None:
    cell, grid = channel.cell, channel.grid
    take_blocks(cell, grid, grant, place, room, choice.blocks)
    grant.layers, grant.mcs, grant.density = choice.layers, choice.mcs, choice.density
    grant.block_bits = payload_bits(channel, choice) + cell.carrier.header_bits
    gain, beta = choice.density * channel.gain / choice.layers, cell.carrier.eesm_beta[choice.mcs]
    grant.sinr = effective_sinr(grid.pieces, choice.blocks, gain, beta)


@inline_kernel
def density_range(channel: Channel, mcs: int, blocks: int) -> tuple[float, float]:
    """As multiples of the even density. A user may put its whole cap on a few blocks."""
    carrier = channel.cell.carrier
    if not channel.is_uplink:
        return carrier.least_density[mcs], 1.0
    most = carrier.uplink_cap_share[mcs] * carrier.blocks / blocks
    if channel.fixed_density:
        most = min(channel.fixed_density, most)
    return most * (channel.fixed_density > 0), most


@inline_kernel
def blocks_for(channel: Channel, layers: int, mcs: int, bits: float) -> int:
    """The fewest that hold `bits` and the header; one more than the carrier has if none do."""
    table, kind, layer, most = (
        channel.cell.formats.table,
        channel.kind,
        layers - 1,
        channel.cell.carrier.blocks,
    )
    bits += channel.cell.carrier.header_bits
    blocks = max(int(min(bits / table[kind, layer, mcs, most].block_bits, 1.0) * most), 1)
    while blocks > 1 and table[kind, layer, mcs, blocks - 1].block_bits >= bits:
        blocks -= 1
    while blocks <= most:
        own = table[kind, layer, mcs, blocks]
        if own.block_bits >= bits and own.median_snr < math.inf:
            break
        blocks += 1
    return blocks


@inline_kernel
def _powered_blocks(channel: Channel, mcs: int, blocks: int, density: float) -> int:
    """Fewer than `blocks`, on which the sender's cap gives `density`."""
    if not channel.is_uplink or 0 < channel.fixed_density < density:
        return 0
    carrier = channel.cell.carrier
    return int(min(carrier.uplink_cap_share[mcs] * carrier.blocks / density, blocks - 1))

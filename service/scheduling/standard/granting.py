"""One user's grant in one slot: made, grown or refitted, on the path that costs least."""

import math
from typing import NamedTuple

from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import as_index, hot_kernel, inline_kernel
from service.scheduling.standard import tuning
from service.scheduling.standard.cell import DIRECT, Band, Repeats
from service.scheduling.standard.formats import Formats, needed_sinr
from service.scheduling.standard.link_adaptation import (
    Channel,
    Format,
    cheapest_format,
    largest_format,
    least_density,
    no_format,
)
from service.scheduling.standard.links import Links
from service.scheduling.standard.rates import most_density
from service.scheduling.standard.spectrum import NO_REPEAT, Grid, find_room, take_blocks, whole_size


class Setting(NamedTuple):
    """What a direction's grants are made from."""

    formats: Formats
    band: Band
    links: Links
    repeats: Repeats
    top_mcs: Ints  # (users, paths)
    safety: Ints  # (users,)
    due_bits: Floats  # (users, slots): the first so many of its bits must go by each slot
    has_early_deadlines: bool


@hot_kernel
def grant_bits(
    setting: Setting, grid: Grid, slot: int, user: int, bits: float, block_price: float
) -> None:
    """Let the user's grant carry `bits`, or as many as it can, but never less than before."""
    formats, band, links = setting.formats, setting.band, setting.links
    link, kind = 2 * user + band.direction, band.slot_kind[slot]
    place = min(grid.place[slot, user], grid.taken[slot])
    best, best_path, best_j, best_bits = no_format(), 0, math.inf, 0.0
    for path in range(links.paths[link]):
        if links.first_slot[link, path] > slot:
            continue
        room = find_room(band, grid, slot, place, links.sinr[link, path], 0)
        top_mcs = min(
            setting.top_mcs[user, path] + tuning.MCS_ABOVE_PLAN, len(formats.eesm_beta) - 1
        )
        fading, block_j = links.fading[link, path], links.block_j[link, path]
        channel = Channel(kind, fading, setting.safety[user], top_mcs, block_j, block_price)
        found = cheapest_format(formats, band, grid, room, channel, bits)
        if found.blocks == 0 and best_bits < bits:
            found = largest_format(formats, band, grid, room, channel)
        carried = min(formats.block_bits[kind, found.mcs, found.blocks], bits)
        cost_j = found.cost_j + _relay_j(links, grid, slot, place, links.relay[link, path])
        if carried > best_bits or (carried == best_bits and cost_j < best_j):
            best, best_path, best_j, best_bits = found, path, cost_j, carried
    if best_bits > 0 and best_bits >= grid.grants[slot, place]["bits"]:
        grant = grid.grants[slot, _commit(setting, grid, slot, user, best_path, best, 0)]
        grid.bits[user] += best_bits - grant["bits"]
        grant["bits"], grant["repeat"] = best_bits, NO_REPEAT
        grant["block_bits"] = formats.block_bits[kind, best.mcs, best.blocks]


@hot_kernel
def grant_repeat(setting: Setting, grid: Grid, slot: int, repeat: int) -> bool:
    path, found = repeat_format(setting, grid, slot, repeat)
    if found.blocks:
        user = setting.repeats.link[repeat] // 2
        grant = grid.grants[slot, _commit(setting, grid, slot, user, path, found, found.blocks)]
        grant["repeat"], grant["block_bits"] = repeat, setting.repeats.block_bits[repeat]
    return found.blocks > 0


@hot_kernel
def repeat_format(setting: Setting, grid: Grid, slot: int, repeat: int) -> tuple[int, Format]:
    """Its path and format. Tries add up, so one that falls short is still sent, at full power."""
    formats, band, links, repeats = setting.formats, setting.band, setting.links, setting.repeats
    link, mcs = repeats.link[repeat], as_index(repeats.mcs[repeat])
    blocks = as_index(repeats.blocks[repeat])
    kind, place, best, best_path = band.slot_kind[slot], grid.taken[slot], no_format(), 0
    if blocks > band.blocks or formats.block_bits[kind, mcs, blocks] < repeats.block_bits[repeat]:
        return best_path, best
    most, least_shortfall = most_density(band, blocks), math.inf
    for path in range(links.paths[link]):
        room = find_room(band, grid, slot, place, links.sinr[link, path], blocks)
        if links.first_slot[link, path] > slot or room.blocks < blocks:
            continue
        if whole_size(grid, room, blocks, True) != blocks:
            continue
        needed = needed_sinr(formats, links.fading[link, path], 0, kind, mcs, blocks)
        needed *= repeats.share[repeat]
        density = least_density(grid, room, blocks, needed, formats.eesm_beta[mcs])
        sinr, sent = needed / density, min(max(density, band.least_density), most)
        if not sinr * most >= tuning.USEFUL_REPEAT_SHARE * formats.median_snr[kind, mcs, blocks]:
            continue
        shortfall, cost_j = max(density / most, 1.0), blocks * sent * links.block_j[link, path]
        cost_j += _relay_j(links, grid, slot, place, links.relay[link, path])
        if (shortfall, cost_j) < (least_shortfall, best.cost_j):
            best, best_path, least_shortfall = (
                Format(mcs, blocks, sent, sinr, cost_j),
                path,
                shortfall,
            )
    return best_path, best


@inline_kernel
def sends_anyway(grid: Grid, slot: int, place: int, relay: int) -> bool:
    """Whether a grant other than that at `place` goes through this relay."""
    for other in range(grid.taken[slot]):
        if other != place and grid.grants[slot, other]["relay"] == relay:
            return True
    return False


@inline_kernel
def _relay_j(links: Links, grid: Grid, slot: int, place: int, relay: int) -> float:
    return 0.0 if relay == DIRECT or sends_anyway(grid, slot, place, relay) else links.relay_slot_j


@inline_kernel
def _commit(
    setting: Setting, grid: Grid, slot: int, user: int, path: int, found: Format, exactly: int
) -> int:
    band, links, link = setting.band, setting.links, 2 * user + setting.band.direction
    place = grid.place[slot, user] = min(grid.place[slot, user], grid.taken[slot])
    grid.taken[slot] = max(grid.taken[slot], place + 1)
    room = find_room(band, grid, slot, place, links.sinr[link, path], exactly)
    take_blocks(band, grid, slot, place, room, found.blocks)
    grant = grid.grants[slot, place]
    grant["slot"], grant["link"], grant["path"] = slot, link, path
    grant["relay"], grant["mcs"] = links.relay[link, path], found.mcs
    grant["density"], grant["sinr"] = found.density, found.sinr
    return int(place)

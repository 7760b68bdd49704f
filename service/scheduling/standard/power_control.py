"""Once every bit has its grant: spend spare blocks on less power, and power on fewer repeats."""

import math

from service.numerics.arrays import Ints
from service.numerics.compiled import hot_kernel, inline_kernel
from service.scheduling.standard.formats import SAFETY_LEVELS, error_rate, needed_sinr
from service.scheduling.standard.granting import Setting, grant_bits
from service.scheduling.standard.rates import fixed_grant_j, most_density
from service.scheduling.standard.spectrum import NO_REPEAT, Grid


@hot_kernel
def widen_grants(setting: Setting, grid: Grid, block_price: float) -> None:
    """Refit the grants of each slot that has blocks to spare, at this lower price for them."""
    for slot in range(len(grid.taken)):
        for place in range(grid.taken[slot]):
            grant = grid.grants[slot, place]
            if grant["repeat"] == NO_REPEAT and grid.used_blocks[slot] < setting.band.usable_blocks:
                grant_bits(setting, grid, slot, grant["link"] // 2, grant["bits"], block_price)


@hot_kernel
def set_powers(setting: Setting, grid: Grid, wanted_safety: Ints, slot_block_j: float) -> None:
    """Each grant's final density and its error rate. `wanted_safety` is by link, and `slot_block_j`
    is a block's share of what a slot costs the base station."""
    for slot in range(len(grid.taken)):
        for place in range(grid.taken[slot]):
            _set_power(setting, grid, slot, place, wanted_safety, slot_block_j)


@inline_kernel
def _set_power(
    setting: Setting, grid: Grid, slot: int, place: int, wanted_safety: Ints, slot_block_j: float
) -> None:
    formats, band, links, grant = (
        setting.formats,
        setting.band,
        setting.links,
        grid.grants[slot, place],
    )
    link, path, mcs, blocks = grant["link"], grant["path"], grant["mcs"], grant["blocks"]
    fading, kind, most = links.fading[link, path], band.slot_kind[slot], most_density(band, blocks)
    is_repeat = grant["repeat"] != NO_REPEAT
    sinr = grant["sinr"] / (setting.repeats.share[grant["repeat"]] if is_repeat else 1.0)
    density_j = blocks * links.block_j[link, path]
    repeat_j = (
        grant["density"] * density_j + blocks * slot_block_j + fixed_grant_j(links, link, path)
    )
    # Nothing says how much time a repeat has left, so it is taken for the last try.
    least_safety = SAFETY_LEVELS - 1 if is_repeat else wanted_safety[link]
    least_j, chosen = math.inf, most
    for safety in range(least_safety, SAFETY_LEVELS):
        density = needed_sinr(formats, fading, safety, kind, mcs, blocks) / sinr
        density = max(density, grant["density"])
        cost_j = density * density_j + formats.bler[safety] * repeat_j
        if density <= most * (1 + 1e-9) and cost_j < least_j:
            least_j, chosen = cost_j, min(density, most)
    grant["density"] = chosen
    grant["bler"] = error_rate(formats, fading, kind, mcs, blocks, chosen * sinr)

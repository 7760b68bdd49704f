"""Each link's paths, and the SINRs to expect, from this frame's reports and earlier ones."""

import math

import numpy as np

from service.model.ageing import BAND_VARIANCE, aged_gain, common_fading, report_trust
from service.numerics.arrays import Bools, Floats
from service.numerics.compiled import hot_kernel, inline_kernel, kernel
from service.scheduling.mean_gains import add_report, caution
from service.scheduling.standard.cell import (
    BS_KIND,
    DIRECT,
    DOWNLINK,
    LEAST_SINR,
    MOST_PATHS,
    RELAY_KIND,
    USER_KIND,
    Carrier,
    Cell,
    Link,
    Path,
    Report,
    User,
)
from service.scheduling.standard.energy import amplifier_w
from service.scheduling.standard.formats import class_credit, fading_class
from service.scheduling.standard.records import Records


@kernel
def age_reports(
    carriers: Records[Carrier],
    users: Records[User],
    links: Records[Link],
    paths: Records[Path],
    sinr: Floats,
    mean_gain: Floats,
    fades_seen: Floats,
    is_tabulated: Bools,
    is_wanted: Bools,
) -> bool:
    """Turns `sinr` from the reported into the expected. Marks the margins that it calls for, and
    returns whether one is not yet tabulated. The paths come user by user."""
    carrier, stop, band_mean, is_lacking = carriers[0], 0, np.zeros(len(paths)), False
    for row, path in enumerate(paths):
        for subband in range(sinr.shape[1]):
            band_mean[row] += sinr[row, subband] * path.rank / sinr.shape[1]
    frame_s = carrier.slots * carrier.slot_s
    for index, user in enumerate(users):
        start = stop
        while stop < len(paths) and paths[stop].link // 2 == index:
            stop += 1
        trust, fades = 1.0, 1.0
        if user.doppler_hz > 0:
            trust = report_trust(user.doppler_hz, user.report_age_s, frame_s)
            reported, means = band_mean[start:stop], mean_gain[start:stop]
            fades = fades_seen[index] = add_report(
                reported, BAND_VARIANCE, fades_seen[index], user.doppler_hz, frame_s, means
            )
        # A wideband class goes by how far the band's mean may be off, as if after one report.
        wideband_trust = 1 - common_fading(trust, True, fades) / common_fading(0.0, True, 1.0)
        for row in range(start, stop):
            path, lasting = paths[row], 0.0
            if user.doppler_hz > 0:
                lasting = mean_gain[row] * caution(BAND_VARIANCE, fades) / path.rank
            path.reported_sinr, focus = band_mean[row], carrier.blocks if path.link % 2 else 1
            has_subbands = path.report == Report.SUBBANDS.value
            path.fading = fading_class(path.report, trust if has_subbands else wideband_trust)
            for subband in range(sinr.shape[1]):
                best = sinr[row, subband] * path.rank * focus
                path.is_in_reach |= best >= LEAST_SINR * (1 - 1e-9)
                steady, scattered = aged_gain(sinr[row, subband], lasting, trust)
                sinr[row, subband] = (steady + scattered) / links[path.link].margin
                path.mean_sinr += sinr[row, subband] * path.rank / sinr.shape[1]
                if has_subbands and scattered > 0:
                    sinr[row, subband] *= class_credit(
                        path.fading, scattered / (steady + scattered)
                    )
            for layer in range(max(path.rank, links[path.link].repeat_layers)):
                is_wanted[path.fading, layer] = True
                is_lacking |= not is_tabulated[path.fading, layer]
    return is_lacking


@hot_kernel
def list_paths(cell: Cell) -> None:
    """Each link gets its direct path and its strongest repeaters', those that are awake first."""
    carrier = cell.carrier
    for node in cell.nodes:
        # A sleep that ends on a slot's edge must not cost that slot.
        node.first_slot = math.ceil(node.asleep_s / carrier.slot_s - 1e-7)
    for row, path in enumerate(cell.paths):
        _price_path(cell, path)
        if path.link % 2 == DOWNLINK:
            path.control_sinr = path.reported_sinr
        elif row and cell.paths[row - 1].link == path.link - 1:
            before = cell.paths[row - 1]
            path.control_sinr = before.reported_sinr * (before.relay == path.relay)
        if path.reported_sinr == 0:
            continue
        link = cell.links[path.link]
        place, link.paths = link.paths, min(link.paths + 1, MOST_PATHS)
        while place > 0 and _standing(carrier, path) > _standing(
            carrier, cell.paths[link.path[place - 1]]
        ):
            if place < MOST_PATHS:
                link.path[place] = link.path[place - 1]
            place -= 1
        if place < MOST_PATHS:
            link.path[place] = row


@inline_kernel
def _standing(carrier: Carrier, path: Path) -> tuple[int, float]:
    return 2 * int(path.relay == DIRECT) + int(path.first_slot < carrier.slots), path.mean_sinr


@inline_kernel
def _price_path(cell: Cell, path: Path) -> None:
    slot_s, station, user = cell.carrier.slot_s, cell.nodes[0], cell.nodes[1 + path.link // 2]
    own, relays = cell.supplies[USER_KIND], cell.supplies[RELAY_KIND]
    path.first_slot = max(station.first_slot, user.first_slot)
    if path.link % 2 == DOWNLINK:
        work_w, power_w = own.receive_w, amplifier_w(cell.supplies[BS_KIND], station.cap_w)[1]
    else:
        work_w, power_w = amplifier_w(own, user.cap_w)
        work_w += own.send_w
    if path.relay != DIRECT:
        relay = cell.nodes[1 + len(cell.users) + path.relay]
        path.first_slot = max(path.first_slot, relay.first_slot)
        fixed_w, relay_w = amplifier_w(relays, relay.cap_w)
        work_w, power_w = work_w + fixed_w + relays.send_w - relays.idle_w, power_w + relay_w
    path.block_j = power_w * slot_s / cell.carrier.blocks
    path.grant_j = (work_w - own.idle_w) * slot_s

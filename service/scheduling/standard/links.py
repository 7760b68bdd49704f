"""The paths that each link can use in this frame."""

import math
from typing import NamedTuple

import numpy as np

from service.numerics.arrays import Bools, Floats, Ints
from service.numerics.compiled import kernel
from service.scheduling.standard import tuning
from service.scheduling.standard.cell import DIRECT, Frame, Paths, Report
from service.scheduling.standard.reports import Expected

ROUNDING_SLOTS = 1e-7  # A sleep that ends on a slot's edge must not cost that slot.


class Links(NamedTuple):
    """Arrays over links, most of them also over each one's first `paths` of MOST_PATHS."""

    paths: Ints  # (links,)
    relay: Ints
    first_slot: Ints  # From which all nodes on it are awake.
    fading: Ints  # Its fading class.
    is_flat: Bools  # Whether every subband has the same SINR.
    sinr: Floats  # (links, paths, subbands): the means to expect
    block_j: Floats  # What the amplifiers draw for one block and slot at the even density.
    grant_j: Floats  # (links,): what the user draws for a slot of work, beyond idling
    relay_slot_j: float  # And what a repeater does.
    is_held_up: Bools  # (links,): whether a sleep keeps its strongest path from some slots


def usable_links(frame: Frame, expected: Expected) -> Links:
    carrier, supply, slot_s = frame.carrier, frame.supply, frame.carrier.slot_s
    first_slot = np.minimum(np.ceil(supply.asleep_s / slot_s - ROUNDING_SLOTS), len(carrier.slots))
    user = supply.user
    return _usable_links(
        frame.paths,
        expected,
        supply.user_count,
        first_slot.astype(np.int32),
        len(carrier.slots),
        frame.max_power_w * frame.power_weights * (slot_s / carrier.coding.blocks),
        ((user.receive_w - user.idle_w) * slot_s, (user.send_w - user.idle_w) * slot_s),
        (supply.relay.send_w - supply.relay.idle_w) * slot_s,
    )


@kernel
def _usable_links(
    paths: Paths,
    expected: Expected,
    users: int,
    first_slot: Ints,
    slots: int,
    block_j: Floats,
    grant_j: tuple[float, float],
    relay_slot_j: float,
) -> Links:
    """`first_slot` and `block_j` are by node, and `grant_j` by direction."""
    count, subbands = 2 * users, paths.sinr.shape[1]
    shape = count, tuning.MOST_PATHS
    links = Links(
        np.zeros(count, np.int32),
        np.zeros(shape, np.int32),
        np.zeros(shape, np.int32),
        np.zeros(shape, np.int32),
        np.ones(shape, np.bool_),
        np.zeros((count, tuning.MOST_PATHS, subbands)),
        np.zeros(shape),
        np.empty(count),
        relay_slot_j,
        np.zeros(count, np.bool_),
    )
    mean, order = expected.mean_sinr, np.empty(len(paths.link))
    for path in range(len(mean)):
        order[path] = -math.inf if paths.relay[path] == DIRECT else -mean[path]
    strongest = np.zeros(count)
    for link in range(count):
        links.grant_j[link] = grant_j[link % 2]
    for path in np.argsort(order, kind="mergesort"):
        link, relay = paths.link[path], paths.relay[path]
        user_node, relay_node = 1 + link // 2, 1 + users + relay
        start = max(first_slot[0], first_slot[user_node])
        path_j = block_j[user_node if link % 2 else 0]
        if relay != DIRECT:
            start, path_j = max(start, first_slot[relay_node]), path_j + block_j[relay_node]
        if mean[path] > strongest[link] or (mean[path] == strongest[link] > 0 and start == 0):
            strongest[link], links.is_held_up[link] = mean[path], start > 0
        if mean[path] > 0 and start < slots and links.paths[link] < tuning.MOST_PATHS:
            own = links.paths[link]
            links.paths[link] += 1
            links.relay[link, own], links.first_slot[link, own] = relay, start
            links.block_j[link, own], links.fading[link, own] = path_j, expected.fading[path]
            links.is_flat[link, own] = paths.report[path] != Report.SUBBANDS.value
            for subband in range(subbands):
                links.sinr[link, own, subband] = expected.sinr[path, subband]
    return links

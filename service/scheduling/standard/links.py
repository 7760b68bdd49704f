"""The paths that each link can use in this frame, with what their reports still tell."""

import math
from typing import NamedTuple

import numpy as np

from service.model.ageing import aged_gain, report_trust
from service.numerics.arrays import Bools, Floats, Ints
from service.numerics.compiled import inline_kernel, kernel
from service.scheduling.standard import tuning
from service.scheduling.standard.cell import DIRECT, Frame, Paths, Report
from service.scheduling.standard.formats import fading_class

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


def usable_links(frame: Frame) -> Links:
    carrier, supply, slot_s = frame.carrier, frame.supply, frame.carrier.slot_s
    first_slot = np.minimum(np.ceil(supply.asleep_s / slot_s - ROUNDING_SLOTS), len(carrier.slots))
    user = supply.user
    return _usable_links(
        frame.paths,
        _trusts(frame.doppler_hz, frame.report_age_s, carrier.frame_s),
        first_slot.astype(np.int32),
        len(carrier.slots),
        frame.max_power_w * frame.power_weights * (slot_s / carrier.coding.blocks),
        ((user.receive_w - user.idle_w) * slot_s, (user.send_w - user.idle_w) * slot_s),
        (supply.relay.send_w - supply.relay.idle_w) * slot_s,
    )


@kernel
def _trusts(doppler_hz: Floats, report_age_s: Floats, frame_s: float) -> Floats:
    trust = np.empty(len(doppler_hz))
    for user in range(len(trust)):
        trust[user] = report_trust(doppler_hz[user], report_age_s[user], frame_s)
    return trust


@kernel
def _usable_links(
    paths: Paths,
    trust: Floats,
    first_slot: Ints,
    slots: int,
    block_j: Floats,
    grant_j: tuple[float, float],
    relay_slot_j: float,
) -> Links:
    """`first_slot` and `block_j` are by node, and `grant_j` by direction."""
    count, subbands = 2 * len(trust), paths.sinr.shape[1]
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
    mean, order = np.empty(len(paths.link)), np.empty(len(paths.link))
    for path in range(len(mean)):
        mean[path] = paths.sinr[path].sum() / subbands
        order[path] = -math.inf if paths.relay[path] == DIRECT else -mean[path]
    strongest = np.zeros(count)
    for link in range(count):
        links.grant_j[link] = grant_j[link % 2]
    for path in np.argsort(order, kind="mergesort"):
        link, relay = paths.link[path], paths.relay[path]
        user_node, relay_node = 1 + link // 2, 1 + len(trust) + relay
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
            links.block_j[link, own] = path_j
            _expect(links, link, own, paths, path, mean[path], trust[link // 2])
    return links


@inline_kernel
def _expect(
    links: Links, link: int, own: int, paths: Paths, path: int, mean: float, trust: float
) -> None:
    links.fading[link, own] = fading_class(paths.report[path], trust)
    for subband in range(paths.sinr.shape[1]):
        steady, scattered = aged_gain(paths.sinr[path, subband], mean, trust)
        links.sinr[link, own, subband] = steady + scattered
    links.is_flat[link, own] = paths.report[path] != Report.SUBBANDS.value

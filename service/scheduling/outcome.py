"""From the search's result to grants, and to the causes of what is left unserved."""

import itertools

import numpy as np

from service.model.modem import grant_error_rates
from service.numerics.arrays import Bools, Floats, Ints
from service.scheduling.costs import Links
from service.scheduling.frame import Cause, Frame, Grant
from service.scheduling.pacing import Paces
from service.scheduling.search import Result


def list_grants(frame: Frame, flows: Ints, result: Result, taken_bits: Floats) -> list[Grant]:
    """`flows` are the search's, in the frame's numbering. `taken_bits` is by flow."""
    sent, modem = result.sent, frame.modem
    direction, subcarrier = np.nonzero(sent.snr)
    flow = 2 * result.owner[subcarrier] + direction
    by_flow, counts = np.argsort(flow, kind="stable"), np.bincount(flow)
    granted = np.flatnonzero(counts)
    edges = [0, *np.cumsum(counts[granted]).tolist()]
    used = subcarrier[by_flow].tolist()
    columns = [used[start:stop] for start, stop in itertools.pairwise(edges)]
    if modem is None or not columns:
        return list(map(Grant, flows[granted].tolist(), taken_bits[granted].tolist(), columns))
    mcs, bits = sent.mcs[granted], sent.bits[granted]
    block_bits = np.rint(bits / modem.cycles_per_frame).astype(int)
    snr, margin = sent.snr[direction, subcarrier][by_flow], frame.margin[flows[granted]]
    bler = grant_error_rates(modem, mcs, block_bits, snr, counts[granted], margin)
    formats = mcs.tolist(), block_bits.tolist(), bler
    return list(map(Grant, flows[granted].tolist(), bits.tolist(), columns, *formats))


def unserved_causes(
    queue_flow: Ints,
    links: Links,
    paces: Paces,
    is_out_of_reach: Bools,
    reach_nats: Floats,
    taken_bits: Floats,
    weights: Floats,
) -> dict[int, Cause]:
    """`reach_nats` is by queue, and `weights` are the nodes' at the search's end."""
    is_short = (taken_bits < paces.due_bits) | (is_out_of_reach & (taken_bits < paces.pace_bits))
    unserved: dict[int, Cause] = {}
    for queue in np.flatnonzero(is_short | (paces.late_bits > 0) | (reach_nats == 0)).tolist():
        if reach_nats[queue] == 0:
            unserved[queue] = "no_link"
        elif not is_short[queue]:
            unserved[queue] = "too_late"
        elif is_out_of_reach[queue]:
            full_subcarriers = reach_nats[queue] / links.max_nats
            are_all_full = full_subcarriers > 0.5 and (full_subcarriers + 1e-9) % 1 < 2e-9
            unserved[queue] = "no_subcarriers" if are_all_full else "power_cap"
        else:
            is_raised = weights > 1.001 * links.own_weights
            is_capped = is_raised[0] or is_raised[1 + queue_flow[queue] // 2]
            is_capped = is_capped or is_raised[1 + len(links.user_root) :].any()
            unserved[queue] = "power_cap" if is_capped else "no_subcarriers"
    return unserved

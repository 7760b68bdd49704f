"""The least energy of a tiny frame, by trying every path, width and MCS in every slot."""

import itertools
import math

import numpy as np

from service.model.nr_tables import MCS_TABLES
from tests.oracles import nr
from tests.oracles.standard import reports
from tests.oracles.standard.formats import power_range_w
from tests.oracles.standard.frame import Frame
from tests.oracles.standard.meter import rest_j, supply_j


def least_energy_j(request, direction, due_bits, slots):
    """For bits, by user, that are due within the first `slots`, which are alike. Reports are exact
    and flat. The base station may sleep from its last work to the frame's end; no other node can.
    """
    frame = Frame(request)
    alone = Frame(request | {"carrier": request["carrier"] | {"slots": frame.letter(0)}})
    choices = [
        [None, *_formats(frame, user, direction, bits)]
        for user, bits in zip(frame.users, due_bits, strict=True)
    ]
    slot_j = {}
    for chosen in itertools.product(*choices):
        grants = [grant for grant in chosen if grant]
        if sum(grant["blocks"] for grant in grants) <= frame.width:
            bits = tuple(grant["bits"] if grant else 0 for grant in chosen)
            slot_j[bits] = min(sum(supply_j(alone, {"grants": grants})), slot_j.get(bits, math.inf))
    bits, energy_j = np.array(list(slot_j)), np.array(list(slot_j.values()))

    def work_j(left_bits, used):
        if used == 0:
            return 0 if (left_bits <= 0).all() else math.inf
        if used == 1:
            return energy_j[(bits >= left_bits).all(axis=1)].min(initial=math.inf)
        return min(j + work_j(left_bits - b, used - 1) for b, j in zip(bits, energy_j, strict=True))

    others_j = sum(supply_j(alone, {"grants": []})[1:])
    return min(
        work_j(np.array(due_bits), used)
        + (frame.length - used) * others_j
        + rest_j(frame.figures("bs"), (frame.length - used) * frame.slot_s)
        for used in range(slots + 1)
    )


def _formats(frame, user, direction, due_bits):
    """Of those that carry the same bits on the same path and blocks, only the quietest."""
    quietest, schemes = {}, range(len(MCS_TABLES[frame.table]))
    widths, elements = range(1, frame.width + 1), frame.elements(0)
    for path, blocks, mcs in itertools.product(frame.users[user]["paths"], widths, schemes):
        size = nr.block_bits(frame.table, mcs, blocks, elements)
        grant = {"slot": 0, "user": user, "direction": direction, "relay": path.get("relay")}
        grant |= {"blocks": blocks, "mcs": mcs, "bits": min(size, due_bits)}
        sinr = nr.needed_snr(frame.table, mcs, size, blocks * elements, frame.target_bler)
        density = sinr / reports.reported(frame, path, direction)[0]
        least_w, most_w = power_range_w(frame, grant)
        power_w = max(density * frame.sender_cap_w(grant) * blocks / frame.width, least_w)
        key = grant["relay"], blocks, grant["bits"]
        if power_w <= (quietest[key]["power_w"] if key in quietest else most_w):
            quietest[key] = grant | {"power_w": power_w}
    return quietest.values() if due_bits else ()

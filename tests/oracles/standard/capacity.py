"""What a link carries at full power and the target error rate, and what equal users carry at once.

For still users with SINR reports. A subband report is exact; a wideband one fades as drawn.
"""

import bisect
import functools
import itertools

import numpy as np

from service.model.nr_tables import MCS_TABLES
from tests.oracles import nr
from tests.oracles.standard import reports
from tests.oracles.standard.fading import rayleigh_error_rate

# The service's closed form for a wideband report asks for 0.2 to 0.7 dB more than drawn channels
# need, which an outer loop takes back. Schedulers are compared on links that are no better.
FADING_MARGIN_DB = 0.7


def payload_bits(frame, user, direction, slot, blocks):
    """Of the best grant on just these blocks, over the user's paths and layers."""
    density = 1 if direction == "downlink" else frame.width / len(blocks)
    coding, best = (frame.table, frame.elements(slot), frame.target_bler), 0
    for path in frame.users[user]["paths"]:
        report, rank = reports.reported(frame, path, direction), reports.rank(path, direction)
        block_hz = 12 * frame.carrier["subcarrier_spacing_hz"] if len(report) == 1 else None
        sinrs = density * rank * reports.by_block(frame, report, blocks)
        for layers in range(1, rank + 1):
            best = max(best, _most_bits(*coding, layers, tuple(sinrs / layers), block_hz))
    return max(best - frame.header_bits, 0)


def widest_run(frame, slot, direction):
    free = sorted(frame.free_blocks(slot, direction)) if frame.has(slot, direction) else []
    runs = itertools.groupby(enumerate(free), lambda pair: pair[1] - pair[0])
    return max(([block for _, block in run] for _, run in runs), key=len, default=[])


def bits_by_width(frame, user, direction, slot, blocks):
    """The most within the first 0, 1, 2... of these blocks. A weak uplink gains by using fewer."""
    widths = range(1, len(blocks) + 1)
    bits = (payload_bits(frame, user, direction, slot, blocks[:width]) for width in widths)
    return list(itertools.accumulate(bits, max, initial=0))


def steady_bits(frame, users, direction):
    """What the frame carries for each of these users at once, on reports that are the same in
    every subband. Each block of each slot goes to whoever has the least so far."""
    carried, tables = dict.fromkeys(users, 0), {}
    for slot in range(frame.length):
        run = widest_run(frame, slot, direction)
        kind = frame.letter(slot), len(run)
        if kind not in tables:
            tables[kind] = {u: bits_by_width(frame, u, direction, slot, run) for u in users}
        bits, widths = tables[kind], dict.fromkeys(users, 0)
        for _ in run:
            widths[min((carried[u] + bits[u][widths[u]], u) for u in users)[1]] += 1
        carried = {user: carried[user] + bits[user][widths[user]] for user in users}
    return min(carried.values())


@functools.cache
def _most_bits(table, elements, target, layers, sinrs, block_hz):
    def size(mcs):
        return nr.block_bits(table, mcs, len(sinrs), elements, layers)

    def fails(mcs):
        if block_hz:
            link = sinrs[0] / 10 ** (FADING_MARGIN_DB / 10), len(sinrs), elements * layers, block_hz
            return rayleigh_error_rate(table, mcs, size(mcs), *link) > target
        lost = nr.error_rate(table, mcs, size(mcs), np.array(sinrs), elements=elements * layers)
        return lost > target

    served = bisect.bisect(range(len(MCS_TABLES[table])), False, key=fails) if any(sinrs) else 0
    return size(served - 1) if served else 0

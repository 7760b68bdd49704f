"""The arrays that the slot kernels work on. A flow is `2 * user + direction`."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from service.lab.emulator.queues import PacketQueues
from service.numerics.arrays import Bools, Floats, Ints

Record = Any
Records = Any  # An array of one of the types below.

NONE = -1
SYMBOLS = 14
MOST_LAYERS = 4
# A HARQ process is free, has a grant ahead, awaits its result, or holds a block known to be lost.
FREE, BOOKED, AWAITED, LOST = range(4)


def record(ints: str = "", floats: str = "", flags: str = "") -> np.dtype[Any]:
    kinds = (ints, np.int64), (floats, np.float64), (flags, np.bool_)
    fields = [(name, kind) for names, kind in kinds for name in names.split()]
    return np.dtype((np.record, np.dtype(fields, align=True)))


# Slots are running numbers. `groups` has a bit for each group; `process` is NONE for new bits.
GRANT = record(
    "slot flow first_block blocks groups mcs layers bits process reserved_mcs "
    "control_slot aggregation_level feedback_slot frame",
    "power_w stated_bler",
)
FORMAT = record("bits", "needed_sinr median_sinr deviation")
SCHEME = record("reserved_mcs", "eesm_beta least_density most_uplink_power")
CQI = record(floats="sinr eesm_beta")
MODE = record("max_layers", "share gain")  # Of the antennas; the last has all of them.
# The first slot of a stretch of `hold_slots` holds the stretch's `mode`, the mode that bookings
# were promised, and whether work has begun in it. `may_*` says where a rival may work.
SLOT = record(
    "shortened cces downlink_grants uplink_grants mode promised_mode",
    "waiting_bits",
    "has_downlink has_uplink has_downlink_signal is_reference is_occasion is_held "
    "may_send may_hear",
)
WORK = record("sent_symbols heard_symbols", "radiated_w", "has_dci is_asleep")
# `sinr` is the last report: for one layer, on all antennas. The downlink's flow holds what is the
# user's as a whole.
FLOW = record(
    "layers blocks in_use last_slot last_feedback_slot buffer_report_slot "
    "cqi measured_slot reference_slot reported_slot active_until request_slot",
    "sinr margin_db mean_bits",
)
# A transport block is lost for as long as its error rate lies above its `luck`.
PROCESS = record(
    "state tries first_slot first_blocks first_part last_slot_in_time result_slot",
    "luck",
    "is_decoded",
)
PART = record("queue packet next", "bits")  # Of a packet, in a transport block.
# `stop` is the first packet yet to arrive. `known_*` is the cell's view of an uplink queue,
# `told_bits` what the user last reported of it, and `allowed_bits` what the scheduler still takes.
BUFFER = record(
    "stop known_slot",
    "max_delay_s waiting_bits allowed_bits known_bits known_since_s granted_bits told_bits",
)
BUFFER_REPORT = record(floats="bits since_s granted_bits")
BREACH = record("frames last_frame frame slot flow", "given least most")
TALLY = record("free_part first_tries lost_tries stated_tries", "stated_losses")


class Cell(NamedTuple):
    """What stays the same throughout a run."""

    blocks: int
    group_blocks: int  # 0 where only contiguous grants are allowed.
    most_grants: int
    header_bits: int
    elements: tuple[int, int]  # Of a block in a whole and in a shortened slot.
    has_control: bool
    k1: tuple[int, int]  # The least and the most.
    k2: tuple[int, int]
    cces: int
    drx: tuple[int, int, int, int]  # In slots: cycle, offset, on and inactivity.
    hold_slots: int
    frame_slots: int
    report_lag_slots: int
    counted_from_slot: int
    slot_s: float
    snapshot_slots: float
    caps_w: tuple[float, float]  # The base station's, and a user's.
    target_bler: float
    outer_loop_step_db: float
    receiver_loss: float
    discards_late: bool
    formats: Records  # (whole or shortened slot, layers - 1, MCSs, blocks + 1)
    schemes: Records  # (MCSs,)
    cqis: Records  # (16,)
    modes: Records
    queues_of_flow: Ints  # (flows, places): by priority, and then NONE
    sinr: Floats
    fading: NDArray[np.float32]
    luck: Floats  # (slots, flows), the same for every scheduler


class State(NamedTuple):
    queues: PacketQueues
    buffers: Records  # (queues,)
    parts_under_way: Ints  # (packets,)
    parts: Records
    slots: Records  # They reach past the run's end, as far as a booking can.
    is_used: Bools  # (slots, directions, blocks)
    work: Records  # (slots, nodes)
    flows: Records
    processes: Records  # (flows, processes)
    grants: Records  # (flows, processes): each one's latest
    combined_sinr: Floats  # (flows, processes, blocks): the sum of its tries
    buffer_reports: Records  # (flows, processes, places): those that uplink blocks carry
    breaches: Records  # (rules,): the first of each
    tally: Records  # (1,)

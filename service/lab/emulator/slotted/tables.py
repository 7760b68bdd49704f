"""An experiment as the arrays that the kernels read, and the state in which a run begins."""

import functools

import numpy as np

from schemas.carrier import Carrier, Control
from schemas.supply import AntennaMode, NodeSupply
from service.lab.emulator.experiment import Experiment
from service.lab.emulator.slotted import records as r
from service.lab.emulator.slotted.rules import RULES
from service.lab.emulator.standard.reports import cqi_scale
from service.model.modem import Modem, error_curves, transport_block_bits
from service.model.nr_tables import MCS_TABLES

FIRST_RESERVED_MCS = {1: 29, 2: 28}  # By table, for QPSK.
GROUP_BLOCKS = ((36, 2), (72, 4), (144, 8), (275, 16))  # TS 38.214, table 5.1.2.2.1-1
SPARE_PROCESSES = 32  # Without control channels, besides one for each planned slot.
LATEST_BOOKING_SLOTS = 128
REQUEST_SIGNAL = "sr"


def antenna_modes(bs: NodeSupply) -> list[AntennaMode]:
    """From the fewest antennas to all of them."""
    whole = AntennaMode.model_construct(share=1.0, send_w=bs.send_w, receive_w=bs.receive_w)
    return [*sorted(bs.antennas or (), key=lambda mode: mode.share), whole]


def cell_tables(experiment: Experiment) -> r.Cell:
    assert experiment.slotted is not None
    carrier, links, drx = (
        experiment.slotted.carrier,
        experiment.slotted.links,
        experiment.slotted.drx,
    )
    conditions, control, blocks = experiment.conditions, carrier.control, carrier.resource_blocks
    control, bs = control or Control(k1=0, k2=0, max_k1=0, max_k2=0), experiment.node_supplies[0]
    elements = carrier.data_elements_per_block, carrier.special_data_elements_per_block
    modem = Modem(carrier.mcs_table, elements[0], 1, 1, carrier.target_bler)
    modes = [
        (m.max_layers, m.share, m.share if m.gain_loss_db is None else 10 ** (-m.gain_loss_db / 10))
        for m in antenna_modes(bs)
    ]
    flows, own = len(experiment.queues_of_flow), experiment.queues_of_flow
    places = max(map(len, own))
    return r.Cell(
        blocks,
        next(size for most, size in GROUP_BLOCKS if blocks <= most)
        * (carrier.allocation == "groups"),
        carrier.max_grants_per_slot,
        carrier.header_bits,
        elements,
        carrier.control is not None,
        (control.k1, control.max_k1),
        (control.k2, control.max_k2),
        control.cces_per_slot or max(blocks * control.symbols // 6, 1),
        (drx.cycle_slots, drx.offset_slot, drx.on_slots, drx.inactivity_slots)
        if drx
        else (1, 0, 1, 0),
        bs.antenna_hold_slots,
        experiment.steps_per_frame,
        round(conditions.feedback_delay_s / experiment.step_s),
        conditions.frames // 2 * experiment.steps_per_frame,
        experiment.step_s,
        links.snapshot_s / experiment.step_s,
        (float(experiment.problem.max_power_w[0]), float(experiment.problem.max_power_w[1])),
        float(carrier.target_bler),
        float(conditions.outer_loop_step_db),
        10 ** (conditions.receiver_loss_db / 10),
        conditions.discards_late,
        _formats(carrier.mcs_table, elements, blocks, carrier.target_bler),
        _schemes(carrier),
        np.array([(0, 1), *zip(*cqi_scale(modem, blocks), strict=True)], r.CQI),
        np.array(modes, r.MODE),
        np.array([queues + [r.NONE] * (places - len(queues)) for queues in own], np.int32),
        np.ascontiguousarray(links.sinr, np.float64),
        np.ascontiguousarray(links.fading, np.float32),
        np.random.default_rng([conditions.seed, 1 << 30]).random((experiment.steps, flows)),
    )


@functools.lru_cache(maxsize=8)
def _formats(table: int, elements: tuple[int, int], blocks: int, target_bler: float) -> r.Records:
    schemes = MCS_TABLES[table]
    formats = np.zeros((2, r.MOST_LAYERS, len(schemes), blocks + 1), r.FORMAT)
    for shortened, layer in np.ndindex(formats.shape[:2]):
        own, count = formats[shortened, layer, :, 1:], elements[shortened]
        widths = (layer + 1) * np.arange(1, blocks + 1)
        own["bits"] = [transport_block_bits(mcs, widths, count) for mcs in schemes]
        curves = error_curves(table, np.arange(len(schemes))[:, None], own["bits"], widths * count)
        own["median_sinr"], own["deviation"] = curves
        own["needed_sinr"] = curves.needed_snr(target_bler)
    return formats


def _schemes(carrier: Carrier) -> r.Records:
    ranges_db = carrier.power_range_by_modulation_db or [carrier.power_range_db] * 4
    backoffs_db = carrier.uplink_backoff_by_modulation_db or [0.0] * 4
    rows = []
    for mcs in MCS_TABLES[carrier.mcs_table]:
        step = mcs.modulation_order // 2 - 1
        shares = (10 ** (-values_db[step] / 10) for values_db in (ranges_db, backoffs_db))
        rows.append((FIRST_RESERVED_MCS[carrier.mcs_table] + step, mcs.eesm_beta, *shares))
    return np.array(rows, r.SCHEME)


def new_state(experiment: Experiment, cell: r.Cell, planned_slots: int = 0) -> r.State:
    """`planned_slots` is how many the scheduler decides at once."""
    assert experiment.slotted is not None
    queues = experiment.new_queues()
    control, (flows, places) = experiment.slotted.carrier.control, cell.queues_of_flow.shape
    shape = flows, control.harq_processes if control else planned_slots + SPARE_PROCESSES
    slots = experiment.steps + LATEST_BOOKING_SLOTS + 1
    state = r.State(
        queues,
        np.zeros(len(queues.head), r.BUFFER),
        np.zeros(len(queues.bits), np.int32),
        np.zeros(2 * (len(queues.bits) + flows * shape[1] * places), r.PART),
        np.zeros(slots, r.SLOT),
        np.zeros((slots, 2, cell.blocks), bool),
        np.zeros((slots, 1 + flows // 2), r.WORK),
        np.zeros(flows, r.FLOW),
        np.zeros(shape, r.PROCESS),
        np.zeros(shape, r.GRANT),
        np.zeros((*shape, cell.blocks)),
        np.zeros((*shape, places), r.BUFFER_REPORT),
        np.zeros(len(RULES), r.BREACH),
        np.zeros(1, r.TALLY),
    )
    state.buffers["stop"], state.buffers["max_delay_s"] = queues.head, experiment.max_delay_s
    state.parts["next"] = np.append(np.arange(1, len(state.parts)), r.NONE)
    state.flows["layers"], state.flows["mean_bits"] = experiment.slotted.links.layers.T.ravel(), 1
    for name in ("last_slot", "buffer_report_slot", "active_until", "request_slot"):
        state.flows[name] = r.NONE
    _lay_out_slots(experiment.slotted.carrier, cell, state)
    return state


def _lay_out_slots(carrier: Carrier, cell: r.Cell, state: r.State) -> None:
    slots, bs, whole = state.slots, state.work[:, 0], len(cell.modes) - 1
    letters = np.resize(list(carrier.pattern or ""), len(slots))
    slots["shortened"] = letters == "S"
    slots["has_downlink"] = slots["may_send"] = np.isin(letters, list("DSF"))
    slots["has_uplink"] = slots["may_hear"] = np.isin(letters, list("UF"))
    slots["mode"], slots["promised_mode"] = whole, r.NONE
    state.is_used[:, :, carrier.reserved_blocks or []] = True
    signals = carrier.signals or []
    has_requests = any(signal.name.lower() == REQUEST_SIGNAL for signal in signals)
    for signal in signals:
        period, is_up = signal.period_slots, signal.direction == "uplink"
        when = np.arange(len(slots))
        when = when[signal.slot % period :: period] if period else when[signal.slot :][:1]
        state.is_used[when, int(is_up), signal.first_block : signal.first_block + signal.blocks] = 1
        slots["promised_mode"][when - when % cell.hold_slots] = whole
        bs["heard_symbols" if is_up else "sent_symbols"][when] += signal.symbols
        if not is_up:
            slots["has_downlink_signal"][when] = True
            bs["radiated_w"][when] += (
                cell.caps_w[0] * signal.blocks / cell.blocks * signal.symbols / r.SYMBOLS
            )
        elif period and (signal.name.lower() == REQUEST_SIGNAL or not has_requests):
            slots["is_occasion"][when] = True
    # A carrier that lists no such signals leaves them to its stack, at no cost.
    repeats_downlink = any(s.period_slots and s.direction == "downlink" for s in signals)
    slots["is_reference"] = slots["has_downlink_signal" if repeats_downlink else "has_downlink"]
    if not any(s.period_slots and s.direction == "uplink" for s in signals):
        slots["is_occasion"] = slots["has_uplink"]

"""An experiment from the standing part of a /grants request, its users' links and their traffic."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from schemas.carrier import Carrier
from schemas.grants import CappedRadio, Drx
from schemas.requests import AllocateRequest
from service.client import Document
from service.errors import InvalidRequestError
from service.lab.emulator.channel import Channel
from service.lab.emulator.experiment import Conditions, Experiment, new_experiment
from service.lab.emulator.slotted.cell import Links, SlottedCell
from service.lab.emulator.slotted.rival import RivalSetting
from service.lab.emulator.slotted.run import SlottedRuns
from service.lab.emulator.traffic import Arrivals
from service.lab.presets import FILE_KIND, TRAFFIC, Cell, preset_request
from service.wire.faults import validate

DRX_ON_S, DRX_INACTIVITY_S = 0.005, 0.01
CALIBRATION_S = 1.0


def slot_s(carrier: Document) -> float:
    return float(15 / carrier["subcarrier_spacing_hz"])


def slotted_experiment(
    carrier: Document,
    radio: Document,
    links: Links,
    conditions: Conditions,
    traffic: Sequence[str],
    *,
    file_bits: float | None = None,
    files_hz: float | None = None,
    load: float | None = None,
    drx_cycle_s: float | None = None,
) -> Experiment:
    """`carrier` needs no `first_slot`, and its `slots` may stand for its `pattern`.

    The traffic `file` has downloads of `file_bits`. The whole cell gets `files_hz` of them, or as
    many as make proportional fair use the share `load` of the downlink's blocks.
    """
    slots, pattern = round(conditions.frame_s / slot_s(carrier)), carrier.get("pattern")
    if not slots or not math.isclose(slots * slot_s(carrier), conditions.frame_s):
        raise InvalidRequestError(
            f"--frame-s must be a multiple of the slot, {slot_s(carrier):g} s"
        )
    pattern = pattern or carrier["slots"]
    clock = {"pattern": pattern, "slots": (pattern * slots)[:slots], "first_slot": 0}
    users, drx = links.layers.shape[1], None
    if drx_cycle_s:
        cycle, on, inactivity = (
            max(round(s / slot_s(carrier)), 1) for s in (drx_cycle_s, DRX_ON_S, DRX_INACTIVITY_S)
        )
        drx = Drx(cycle_slots=cycle, on_slots=min(on, cycle), inactivity_slots=inactivity)
    slotted = SlottedCell(validate(Carrier, carrier | clock), links, drx)
    if load is not None:
        download_bits = file_bits or (TRAFFIC[FILE_KIND].downlink or {})["mean_packet_bits"]
        files_hz = load * capacity_bps(carrier, radio, links, conditions) / download_bits
    # The traffic is drawn as for the two-way relays, whose channel and relay then go unused.
    ones = np.ones((1 + users, 1, 1))
    request = preset_request(Cell(1, 1, 1.0, "", 1.0, tuple(traffic)), ones, names_one_user=True)
    request["radio"] = validate(CappedRadio, radio).model_dump(exclude_none=True)
    for service, kind in zip(request["services"], list(traffic) * users, strict=True):
        if kind == FILE_KIND:
            flow = service["downlink"]
            flow["mean_packet_bits"] = file_bits or flow["mean_packet_bits"]
            if files_hz is not None:
                flow["packet_rate_hz"] = files_hz / users / traffic.count(FILE_KIND)
    channel = Channel(ones, doppler_hz=links.doppler_hz)
    experiment = new_experiment(validate(AllocateRequest, request), channel, conditions, traffic)
    problem = replace(experiment.problem, nodes=experiment.problem.nodes[:-1])
    return replace(experiment, problem=problem, slotted=slotted, steps_per_frame=slots)


def capacity_bps(carrier: Document, radio: Document, links: Links, conditions: Conditions) -> float:
    """What all downlink blocks carry under proportional fair, if every user gets as many bits."""
    users = links.layers.shape[1]
    plain = Conditions(1, CALIBRATION_S, receiver_loss_db=conditions.receiver_loss_db)
    experiment = slotted_experiment(carrier, radio, links, plain, [FILE_KIND])
    backlog = Arrivals(np.zeros(1), np.full(1, 1e12)), Arrivals(np.zeros(0), np.zeros(0))
    runs = SlottedRuns(replace(experiment, arrivals=[*backlog] * users))
    state = runs.play_rival(RivalSetting())
    outcome = runs.outcome("", state, ())
    rates_bps = np.array([flow.carried_bps for flow in outcome.flows])
    served = np.flatnonzero(rates_bps)
    if not len(served):
        raise InvalidRequestError("--load: no user of this cell can be served")
    shares = state.flows["blocks"][2 * served] / state.flows["blocks"].sum() * outcome.block_use
    return float(1 / np.mean(shares / rates_bps[served]))

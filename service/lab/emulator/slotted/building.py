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
from service.lab.emulator.outcome import Outcome
from service.lab.emulator.slotted.cell import Links, SlottedCell
from service.lab.emulator.slotted.rival import RivalSetting
from service.lab.emulator.slotted.run import SlottedRuns
from service.lab.emulator.traffic import Arrivals
from service.lab.presets import FILE_KIND, TRAFFIC, Cell, preset_request
from service.wire.faults import validate

DRX_ON_S, DRX_INACTIVITY_S = 0.005, 0.01
CALIBRATION_S, CALIBRATION_LOAD, MOST_CALIBRATION_FILES = 10.0, 0.3, 5000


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
    many as make proportional fair use the share `load` of the downlink's blocks, with all traffic.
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
        cell = carrier, radio, links, conditions
        left = max(load - background_load(*cell, traffic), 0)
        files_hz = left * capacity_bps(*cell, download_bits) / download_bits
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


def with_downloads(experiment: Experiment, files: float, file_bits: float) -> Experiment:
    """Each user gets so many, at Poisson's times. Chance in their number would fade only slowly.

    A fraction is dealt evenly, from the weakest user to the strongest.
    """
    assert experiment.slotted is not None
    arrivals, conditions = list(experiment.arrivals), experiment.conditions
    sinr = experiment.slotted.links.sinr[0].mean(axis=1)
    services = [service for service, kind in enumerate(experiment.kinds) if kind == FILE_KIND]
    services.sort(key=lambda service: sinr[experiment.problem.services[service].user])
    counts = np.diff(np.floor(files * np.arange(len(services) + 1) + 0.5)).astype(int)
    for service, count in zip(services, counts, strict=True):
        rng = np.random.default_rng([conditions.seed, service, count])
        time_s = np.sort(rng.uniform(0, conditions.run_s, count))
        arrivals[2 * service] = Arrivals(time_s, np.full(count, math.ceil(file_bits), float))
    return replace(experiment, arrivals=arrivals)


def capacity_bps(
    carrier: Document, radio: Document, links: Links, conditions: Conditions, file_bits: float
) -> float:
    """The bits of such downloads over their share of the blocks, under proportional fair.

    It is measured at a middling load. Full buffers would carry a fifth more on each block.
    """
    plain = replace(_calibration(conditions), recordings=None, load_scale=1.0)
    experiment = slotted_experiment(carrier, radio, links, plain, [FILE_KIND])
    users, files = links.layers.shape[1], 1
    for _ in range(2):  # The first run tells how many downloads the second needs.
        outcome = _fair_run(with_downloads(experiment, files, file_bits))
        if not outcome.carried_bps:
            raise InvalidRequestError("no user of this cell can be served, so it has no load")
        files = math.ceil(min(CALIBRATION_LOAD / outcome.block_use, MOST_CALIBRATION_FILES / users))
    return outcome.carried_bps / outcome.block_use


def background_load(
    carrier: Document, radio: Document, links: Links, conditions: Conditions, traffic: Sequence[str]
) -> float:
    """The share of the blocks that proportional fair uses for all but the downloads."""
    if set(traffic) == {FILE_KIND} and not conditions.recordings:
        return 0.0
    experiment = slotted_experiment(carrier, radio, links, _calibration(conditions), traffic)
    return _fair_run(with_downloads(experiment, 0, 0)).block_use


def _calibration(conditions: Conditions) -> Conditions:
    return replace(conditions, frames=1, frame_s=CALIBRATION_S, supply=None, active_users=())


def _fair_run(experiment: Experiment) -> Outcome:
    return SlottedRuns(experiment).rival("", RivalSetting(), sleeps=False)

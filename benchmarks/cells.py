"""Preset cells in closed loop, for the benchmarks and the tests."""

import dataclasses

import numpy as np

from schemas.requests import AllocateRequest
from schemas.schedule import Modem
from service.lab.emulator.channel import modelled_channel
from service.lab.emulator.experiment import Conditions, new_experiment
from service.lab.emulator.slotted.building import slotted_experiment
from service.lab.emulator.slotted.macro import RADIO, drawn_links, macro_carrier
from service.lab.emulator.standard.layout import DOPPLER_HZ, standard_experiment
from service.lab.emulator.supplies import station_supply, supply_profile
from service.lab.presets import CELLS, STANDARD_CELLS, path_gains, preset_request

DOWNLOAD_FIELDS = ("file_bits", "files_hz", "load")
OVERLOAD = ("voice", "video", "video", "gaming", "web", "web")  # Twice the preset's bits.


def preset_experiment(preset, users, seed, *, traffic=None, **given):
    """The cell that `mtwf emulate` makes of the same flags."""
    cell = CELLS[preset]
    cell = dataclasses.replace(cell, traffic=traffic or cell.traffic)
    return cell_experiment(cell, users, seed, **given)


def nr_experiment(
    users, seed, *, frames=300, relays=4, doppler_hz=DOPPLER_HZ, supply="3gpp", **given
):
    """The preset `nr`. Further keywords are `traffic`, `carrier` with its fields, or conditions."""
    cell, carrier = STANDARD_CELLS["nr"], given.pop("carrier", {})
    cell = dataclasses.replace(cell, relays=relays, traffic=given.pop("traffic", cell.traffic))
    profile = supply and supply_profile(supply, burst_share=given.pop("burst_share", None))
    conditions = Conditions(frames, seed=seed, supply=profile, **given)
    return standard_experiment(cell, users, conditions, np.atleast_1d(doppler_hz), **carrier)


def macro_experiment(
    users,
    seed,
    *,
    run_s=2.0,
    frame_s=0.01,
    supply="3gpp",
    burst_share=None,
    max_throughput_loss=None,
    max_added_delay_s=None,
    traffic=None,
    signals=True,
    control=True,
    carrier=None,
    doppler_hz=DOPPLER_HZ,
    **given,
):
    """The preset `macro`. `carrier` changes its fields. Further keywords are conditions, or
    `file_bits`, `files_hz`, `load` and `drx_cycle_s`; the first three bring downloads and calls."""
    own = {name: given.pop(name) for name in (*DOWNLOAD_FIELDS, "drx_cycle_s") if name in given}
    has_downloads = any(name in own for name in DOWNLOAD_FIELDS)
    traffic = traffic or (("file", "voip") if has_downloads else STANDARD_CELLS["macro"].traffic)
    left_out = {"signals": None} if not signals else {}
    carrier = macro_carrier() | left_out | ({} if control else {"control": None}) | (carrier or {})
    if isinstance(supply, str):
        supply = station_supply(supply, RADIO["bs_max_power_w"])
    dial = max_throughput_loss, max_added_delay_s
    profile = supply and supply_profile(supply, None, burst_share, *dial)
    conditions = Conditions(round(run_s / frame_s), frame_s, seed=seed, supply=profile, **given)
    links = drawn_links(carrier, users, seed, np.atleast_1d(doppler_hz))
    return slotted_experiment(carrier, RADIO, links, conditions, traffic, **own)


def cell_experiment(
    cell,
    users,
    seed,
    *,
    frames=500,
    doppler_hz=0,
    modem=False,
    supply=None,
    burst_share=None,
    edit=None,
    **conditions,
):
    """`modem` may be a dict of its fields, and `edit` may change the request in place."""
    rng = np.random.default_rng(seed)
    mean_gains = path_gains(cell, users, rng)[:, :, None]
    document = preset_request(cell, mean_gains.repeat(cell.subcarriers, axis=2))
    if edit:
        edit(document)
    request = AllocateRequest.model_validate(document)
    channel = modelled_channel(
        mean_gains,
        cell.channel,
        cell.subcarriers,
        rng,
        np.atleast_1d(doppler_hz),
        bandwidth_hz=request.bandwidth_hz,
    )
    if modem:
        fields = {} if modem is True else modem
        conditions["modem"] = Modem(subcarrier_spacing_hz=cell.subcarrier_hz / 12, **fields)
    if supply:
        conditions["supply"] = supply_profile(supply, burst_share=burst_share)
    return new_experiment(
        request, channel, Conditions(frames, seed=seed, **conditions), cell.traffic
    )

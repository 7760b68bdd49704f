"""Preset cells in closed loop, for the benchmarks and the tests."""

import dataclasses

import numpy as np

from schemas.requests import AllocateRequest
from schemas.schedule import Modem
from service.lab.channels.fading import ModelledFading
from service.lab.emulator.experiment import Conditions, new_experiment
from service.lab.presets import CELLS, path_gains, preset_request

OVERLOAD = ("voice", "video", "video", "gaming", "web", "web")  # Twice the preset's bits.


def preset_experiment(preset, users, seed, *, traffic=None, **given):
    """The cell that `mtwf emulate` makes of the same flags."""
    cell = CELLS[preset]
    cell = dataclasses.replace(cell, traffic=traffic or cell.traffic)
    return cell_experiment(cell, users, seed, **given)


def cell_experiment(
    cell, users, seed, *, frames=500, doppler_hz=0, modem=False, edit=None, **conditions
):
    """`edit` may change the request in place."""
    rng = np.random.default_rng(seed)
    mean_gains = path_gains(cell, users, rng)[:, :, None]
    document = preset_request(cell, mean_gains.repeat(cell.subcarriers, axis=2))
    if edit:
        edit(document)
    request = AllocateRequest.model_validate(document)
    fading = ModelledFading(
        cell.channel,
        mean_gains.size,
        cell.subcarriers,
        rng,
        bandwidth_hz=request.bandwidth_hz,
        doppler_hz=doppler_hz,
    )
    modem = Modem(subcarrier_spacing_hz=cell.subcarrier_hz / 12) if modem else None
    given = Conditions(frames, is_still=not doppler_hz, modem=modem, seed=seed, **conditions)

    def gains_at(time_s):
        return mean_gains * fading.gains(time_s).reshape(*mean_gains.shape[:2], -1)

    return new_experiment(request, gains_at, given, cell.traffic)

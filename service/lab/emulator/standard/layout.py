"""The preset `nr`: where its users, holes and repeaters stand, and what SINR that gives."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from schemas.grants import Carrier
from schemas.requests import AllocateRequest
from service.errors import InvalidRequestError
from service.lab.emulator.channel import modelled_channel
from service.lab.emulator.experiment import Conditions, Experiment, new_experiment
from service.lab.emulator.standard.cell import StandardCell
from service.lab.presets import Cell, macro_loss_db, preset_request
from service.model.modem import SUBCARRIERS_PER_BLOCK
from service.model.problem import Problem
from service.numerics.arrays import Complexes, Floats

TDD_PERIOD = "DDDSU"
DOPPLER_HZ = (10.0, 100.0)  # On foot and in a car: 3 and 30 km/h at 3.5 GHz.
CQI_AGE_S = 0.01
HOLES, HOLE_RADIUS_M, HOLE_LOSS_DB = 4, 60, 25
USERS_PER_HOLE_USER = 4
SHADOWING_DB = 6
BS_ANTENNA_DB, REPEATER_ANTENNA_DB = 17, 5
INTERFERENCE_DB = (8, 0)  # Above the noise, by direction.
LEAST_KNOWN_SINR_DB = 0  # A repeater's path that is weaker on the downlink is not reported.


def standard_experiment(
    cell: Cell,
    users: int,
    conditions: Conditions,
    doppler_hz: Sequence[float] = DOPPLER_HZ,
    delay_spread_s: float = 300e-9,
    **carrier_fields: float,
) -> Experiment:
    carrier = _carrier(cell, conditions.frame_s, carrier_fields)
    rng = np.random.default_rng(conditions.seed)
    backhaul, access = _mean_gains(cell, users, rng)
    ones = np.ones((1 + users, cell.relays + 1, cell.subcarriers))
    request = AllocateRequest.model_validate(preset_request(cell, ones, names_one_user=True))
    profile = {"bandwidth_hz": request.bandwidth_hz, "delay_spread_s": delay_spread_s}
    fading = modelled_channel(
        ones[..., :1], cell.channel, cell.subcarriers, rng, doppler_hz, **profile
    )
    experiment = new_experiment(request, fading, conditions, cell.traffic)
    # The direct link has a column of the channel, as if it were one more relay, but it is no node.
    problem = replace(experiment.problem, nodes=experiment.problem.nodes[:-1])
    mean_sinr = _mean_sinr(experiment.problem, backhaul, access)
    is_known = mean_sinr[0] > 10 ** (LEAST_KNOWN_SINR_DB / 10)
    is_known[:, -1] = True
    standard = StandardCell(carrier, mean_sinr, is_known, CQI_AGE_S + conditions.feedback_delay_s)
    return replace(
        experiment, problem=problem, standard=standard, steps_per_frame=len(carrier.slots)
    )


def _carrier(cell: Cell, frame_s: float, fields: dict[str, float]) -> Carrier:
    spacing_hz = cell.subcarrier_hz / SUBCARRIERS_PER_BLOCK
    period_s = len(TDD_PERIOD) * 15 / spacing_hz
    periods = round(frame_s / period_s)
    if not math.isclose(periods * period_s, frame_s):
        raise InvalidRequestError(f"--frame-s must be a multiple of the TDD period, {period_s:g} s")
    if cell.subcarriers > 275:
        raise InvalidRequestError("--subcarriers must be at most 275, NR's widest carrier")
    grid = {"resource_blocks": cell.subcarriers, "subcarrier_spacing_hz": spacing_hz}
    return Carrier.model_validate(grid | {"slots": TDD_PERIOD * periods} | fields)


def _mean_gains(cell: Cell, users: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """From the base station to each repeater; and from each repeater, then it, to each user.

    A repeater stands above the middle of a hole. The holes stay where repeaters are taken away.
    """

    def places_m(count: int, nearest_m: float, farthest_m: float, angle: float) -> Complexes:
        distance_m = np.sqrt(rng.uniform(nearest_m**2, farthest_m**2, count))
        return np.asarray(distance_m * np.exp(1j * rng.uniform(0, angle, count)))

    assert cell.carrier_hz is not None
    holes_m = places_m(max(HOLES, cell.relays), 250, 450, 2 * math.pi / 3)
    users_m = places_m(users, 50, 500, 2 * math.pi / 3)
    inside_m = rng.choice(holes_m, users) + places_m(users, 10, HOLE_RADIUS_M, 2 * math.pi)
    users_m = np.where(np.arange(users) % USERS_PER_HOLE_USER == 2, inside_m, users_m)
    apart_m = np.maximum(np.abs(users_m[:, None] - holes_m), 10)
    direct_db = BS_ANTENNA_DB - macro_loss_db(np.abs(users_m), cell.carrier_hz)
    direct_db -= HOLE_LOSS_DB * (apart_m <= HOLE_RADIUS_M).any(axis=1)
    direct_db += rng.normal(0, SHADOWING_DB, users)
    # The pico cell of 3GPP TR 36.814.
    access_db = REPEATER_ANTENNA_DB - 140.7 - 36.7 * np.log10(apart_m / 1000)
    access_db += rng.normal(0, SHADOWING_DB / 2, apart_m.shape) - 21 * math.log10(
        cell.carrier_hz / 2e9
    )
    backhaul_db = (
        BS_ANTENNA_DB + REPEATER_ANTENNA_DB - macro_loss_db(np.abs(holes_m), cell.carrier_hz)
    )
    to_users_db = np.column_stack([access_db[:, : cell.relays], direct_db])
    return 10 ** (backhaul_db[: cell.relays] / 10), 10 ** (to_users_db / 10)


def _mean_sinr(problem: Problem, backhaul: Floats, access: Floats) -> Floats:
    """A repeater's fixed gain takes its sender's cap to its own, and it forwards its noise too."""
    bs, user, repeater = problem.max_power_w[[0, 1, -1]] / problem.noise_w.sum()
    down_rise, up_rise = 10 ** (np.array(INTERFERENCE_DB) / 10)
    sinr = np.stack([bs * access / down_rise, user * access / up_rise])
    near = access[:, :-1]
    sinr[0, :, :-1] = 1 / (1 / (bs * backhaul) + down_rise / (repeater * near))
    sinr[1, :, :-1] = 1 / (1 / (user * near) + up_rise / (repeater * backhaul))
    return sinr

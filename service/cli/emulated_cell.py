"""The cell that the flags of `mtwf emulate` describe: its request, and its gains over time."""

import argparse
import dataclasses
from collections.abc import Callable
from pathlib import Path

import numpy as np

from schemas.requests import AllocateRequest
from service.cli.arguments import read_object
from service.cli.cell_flags import chosen_cell
from service.cli.channel_flags import chosen_trace, reserved_field
from service.errors import InvalidRequestError
from service.lab.channels.fading import Fading, ModelledFading, RecordedFading
from service.lab.presets import path_gains, preset_request
from service.lab.text import si
from service.numerics.arrays import Floats
from service.settings import Limits
from service.wire.faults import validate
from service.wire.gains import power_gains

DOPPLER_HZ = 5.0
PRESET_FLAGS = ("preset", "traffic", "users", "relays", "subcarriers", "reserve")


@dataclasses.dataclass(frozen=True)
class EmulatedCell:
    request: AllocateRequest
    gains_at: Callable[[float], Floats]
    settings: dict[str, str]  # In words, for the report.


def emulated_cell(options: argparse.Namespace) -> EmulatedCell:
    if options.keep_gains and (options.file is None or options.trace or options.channel):
        raise InvalidRequestError("--keep-gains needs FILE, and goes with no --trace or --channel")
    if options.keep_gains and options.doppler_hz not in (0, DOPPLER_HZ):
        raise InvalidRequestError("--doppler-hz does not go with --keep-gains")
    rng = np.random.default_rng(options.seed)
    trace = chosen_trace(options, knows_subcarriers=bool(options.file or options.subcarriers))
    request = _request(options, trace, rng)
    bs_gain, user_gain = power_gains(request.channels, Limits())
    given_gains = np.concatenate([bs_gain[None], user_gain])
    mean_gains = given_gains.mean(axis=2, keepdims=True)
    fading, channel = _fading(options, trace, request, mean_gains.size, rng)

    def gains_at(time_s: float) -> Floats:
        if options.keep_gains:
            return given_gains
        gains: Floats = mean_gains * fading.gains(time_s).reshape(*mean_gains.shape[:2], -1)
        return gains

    relays, subcarriers = bs_gain.shape
    channel = f"as in {Path(options.file).name}" if options.keep_gains else channel
    settings = {
        "cell": f"{subcarriers} subcarriers in {si(request.bandwidth_hz, 'Hz')}, "
        f"{relays} relay(s), {len(user_gain)} user(s)",
        "channel": f"{channel}, feedback delay {si(options.feedback_delay_s, 's')}",
    }
    return EmulatedCell(request, gains_at, settings)


def _request(
    options: argparse.Namespace, trace: np.ndarray | None, rng: np.random.Generator
) -> AllocateRequest:
    if options.file is not None:
        if given := [name for name in PRESET_FLAGS if getattr(options, name) is not None]:
            raise InvalidRequestError(f"--{given[0]} does not go with a request file")
        request = read_object(options.file)
        if "frame_s" in request:
            raise InvalidRequestError(
                f"{options.file} is one frame for /schedule, but FILE must describe traffic, "
                "as a request for /allocate does; mtwf scenario writes one"
            )
        return validate(AllocateRequest, request)
    cell = chosen_cell(options)
    subcarriers = cell.subcarriers
    if trace is not None and options.subcarriers is None:
        subcarriers = trace.shape[-1]
    gains = path_gains(cell, options.users or 1, rng)[:, :, None].repeat(subcarriers, axis=2)
    request = preset_request(cell, gains) | reserved_field(options, subcarriers)
    # A trace divides the preset's band in its own way.
    request["bandwidth_hz"] = cell.subcarriers * cell.subcarrier_hz
    return validate(AllocateRequest, request)


def _fading(
    options: argparse.Namespace,
    trace: np.ndarray | None,
    request: AllocateRequest,
    links: int,
    rng: np.random.Generator,
) -> tuple[Fading, str]:
    subcarriers = power_gains(request.channels, Limits())[0].shape[1]
    if trace is None:
        model = chosen_cell(options).channel
        fading = ModelledFading(
            model,
            links,
            subcarriers,
            rng,
            bandwidth_hz=request.bandwidth_hz,
            delay_spread_s=options.delay_spread_s,
            doppler_hz=options.doppler_hz,
        )
        return fading, f"{model.upper()} at {options.doppler_hz:g} Hz Doppler"
    if options.channel is not None:
        raise InvalidRequestError("--channel does not go with --trace")
    recorded = RecordedFading(trace, links, options.trace_interval_s)
    if trace.shape[2] != subcarriers:
        raise InvalidRequestError(
            f"the trace has {trace.shape[2]} subcarriers, but the cell has {subcarriers}"
        )
    return recorded, f"the trace {Path(options.trace).name}"

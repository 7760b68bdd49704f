"""The cell that the flags of `mtwf emulate` describe: its request, and its gains over time."""

import argparse
import dataclasses
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from schemas.requests import AllocateRequest
from service.cli.arguments import read_object
from service.cli.cell_flags import chosen_cell
from service.cli.channel_flags import chosen_trace, kept_gains, reserved_field
from service.cli.traffic_flags import chosen_users
from service.errors import InvalidRequestError
from service.lab.channels.fading import RecordedFading
from service.lab.emulator.channel import Channel, modelled_channel, with_gains
from service.lab.presets import path_gains, preset_request
from service.lab.text import si
from service.numerics.arrays import Floats
from service.settings import Limits
from service.wire.faults import validate
from service.wire.gains import power_gains


class _Default(float):
    """Tells a flag's default from the same number given, since a preset may have its own."""

    def __repr__(self) -> str:
        return f"default({self:g})"


DOPPLER_HZ = _Default(5)
PRESET_FLAGS = ("preset", "traffic", "users", "relays", "subcarriers", "reserve")


@dataclasses.dataclass(frozen=True)
class EmulatedCell:
    request: AllocateRequest
    channel: Channel
    settings: dict[str, str]  # In words, for the report.


def emulated_cell(options: argparse.Namespace) -> EmulatedCell:
    if options.keep_gains and (options.file is None or options.trace or options.channel):
        raise InvalidRequestError("--keep-gains needs FILE, and goes with no --trace or --channel")
    if options.user_doppler_hz and (options.keep_gains or options.trace):
        raise InvalidRequestError("--user-doppler-hz goes with no --trace or --keep-gains")
    if options.keep_gains and options.doppler_hz not in (0, DOPPLER_HZ):
        raise InvalidRequestError("--doppler-hz does not go with --keep-gains")
    rng = np.random.default_rng(options.seed)
    trace = chosen_trace(options, knows_subcarriers=bool(options.file or options.subcarriers))
    request = _request(options, trace, rng)
    bs_gain, user_gain = power_gains(request.channels, Limits())
    given_gains = np.concatenate([bs_gain[None], user_gain])
    if options.only_users is not None or options.only_relays is not None:
        users, given_gains = kept_gains(options, given_gains)
        request = _with_only(request, users, given_gains)
    if options.keep_gains:
        channel, fading = Channel(given_gains), f"as in {Path(options.file).name}"
    else:
        channel, fading = _channel(options, trace, request, given_gains, rng)
    ends, relays, subcarriers = given_gains.shape
    settings = {
        "cell": f"{subcarriers} subcarriers in {si(request.bandwidth_hz, 'Hz')}, "
        f"{relays} relay(s), {ends - 1} user(s)",
        "channel": f"{fading}, feedback delay {si(options.feedback_delay_s, 's')}",
    }
    return EmulatedCell(request, channel, settings)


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
    gains = path_gains(cell, chosen_users(options), rng)[:, :, None].repeat(subcarriers, axis=2)
    request = preset_request(cell, gains) | reserved_field(options, subcarriers)
    # A trace divides the preset's band in its own way.
    request["bandwidth_hz"] = cell.subcarriers * cell.subcarrier_hz
    return validate(AllocateRequest, request)


def _with_only(request: AllocateRequest, users: list[int], gains: Floats) -> AllocateRequest:
    """Without the other users and their services, and on these gains."""
    document = request.model_dump(exclude_none=True, exclude={"channels"})
    document["channels"] = {}
    if listed := request.channels.users:
        kept = [
            listed[user].model_dump(exclude_none=True, exclude={"user_relay"}) for user in users
        ]
        gone = {user.id for user in listed} - {user["id"] for user in kept}
        document["channels"] = {"users": kept}
        document["services"] = [s for s in document["services"] if s.get("user") not in gone]
    return validate(AllocateRequest, with_gains(document, gains))


def _channel(
    options: argparse.Namespace,
    trace: np.ndarray | None,
    request: AllocateRequest,
    given_gains: Floats,
    rng: np.random.Generator,
) -> tuple[Channel, str]:
    mean_gains, subcarriers = given_gains.mean(axis=2, keepdims=True), given_gains.shape[2]
    if trace is None:
        model, doppler_hz = chosen_cell(options).channel, chosen_doppler_hz(options)
        profile = {"bandwidth_hz": request.bandwidth_hz, "delay_spread_s": options.delay_spread_s}
        channel = modelled_channel(mean_gains, model, subcarriers, rng, doppler_hz, **profile)
        return channel, f"{model.upper()} at {', '.join(f'{f:g}' for f in doppler_hz)} Hz Doppler"
    if options.channel is not None:
        raise InvalidRequestError("--channel does not go with --trace")
    if trace.shape[2] != subcarriers:
        raise InvalidRequestError(
            f"the trace has {trace.shape[2]} subcarriers, but the cell has {subcarriers}"
        )
    recorded = RecordedFading(trace, mean_gains.size, options.trace_interval_s)
    return Channel(mean_gains, recorded), f"the trace {Path(options.trace).name}"


def chosen_doppler_hz(
    options: argparse.Namespace, default: Sequence[float] = (DOPPLER_HZ,)
) -> list[float]:
    if isinstance(options.doppler_hz, _Default):
        return options.user_doppler_hz or [float(hz) for hz in default]
    if options.user_doppler_hz:
        raise InvalidRequestError("--user-doppler-hz does not go with --doppler-hz")
    return [options.doppler_hz]


def run_setting(options: argparse.Namespace, detail: str) -> str:
    return f"{options.frames} frames of {si(options.frame_s, 's')}, {detail}, seed {options.seed}"

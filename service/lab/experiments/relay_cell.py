"""An experiment's cell of two-way relays: its request, and its gains over time."""

import dataclasses

import numpy as np

from schemas.requests import AllocateRequest
from service.errors import InvalidRequestError
from service.lab.channels.fading import RecordedFading
from service.lab.emulator.channel import Channel, modelled_channel, with_gains
from service.lab.experiments.own_channels import chosen_trace, kept_gains, reserved_field
from service.lab.experiments.spec import ExperimentSpec
from service.lab.presets import path_gains, preset_request
from service.lab.sources import short_name
from service.lab.text import si
from service.numerics.arrays import Floats
from service.settings import Limits
from service.wire.faults import validate
from service.wire.gains import power_gains

PRESET_FLAGS = ("preset", "traffic", "users", "relays", "subcarriers", "reserve")


@dataclasses.dataclass(frozen=True)
class EmulatedCell:
    request: AllocateRequest
    channel: Channel
    settings: dict[str, str]  # In words, for the report.


def emulated_cell(spec: ExperimentSpec) -> EmulatedCell:
    if spec.keep_gains and (spec.file is None or spec.trace or spec.channel):
        raise InvalidRequestError("--keep-gains needs FILE, and goes with no --trace or --channel")
    if spec.user_doppler_hz and (spec.keep_gains or spec.trace):
        raise InvalidRequestError("--user-doppler-hz goes with no --trace or --keep-gains")
    if spec.keep_gains and spec.doppler_hz not in (0, ExperimentSpec.doppler_hz):
        raise InvalidRequestError("--doppler-hz does not go with --keep-gains")
    rng = np.random.default_rng(spec.seed)
    trace = chosen_trace(spec, knows_subcarriers=bool(spec.file or spec.subcarriers))
    request = _request(spec, trace, rng)
    bs_gain, user_gain = power_gains(request.channels, Limits())
    given_gains = np.concatenate([bs_gain[None], user_gain])
    if spec.only_users is not None or spec.only_relays is not None:
        users, given_gains = kept_gains(spec, given_gains)
        request = _with_only(request, users, given_gains)
    if spec.keep_gains and spec.file:
        channel, fading = Channel(given_gains), f"as in {short_name(spec.file)}"
    else:
        channel, fading = _channel(spec, trace, request, given_gains, rng)
    ends, relays, subcarriers = given_gains.shape
    settings = {
        "cell": f"{subcarriers} subcarriers in {si(request.bandwidth_hz, 'Hz')}, "
        f"{relays} relay(s), {ends - 1} user(s)",
        "channel": f"{fading}, feedback delay {si(spec.feedback_delay_s, 's')}",
    }
    return EmulatedCell(request, channel, settings)


def _request(
    spec: ExperimentSpec, trace: np.ndarray | None, rng: np.random.Generator
) -> AllocateRequest:
    if spec.file is not None:
        spec.refuse(PRESET_FLAGS, "does not go with a request file")
        request = spec.document or {}
        if "frame_s" in request:
            raise InvalidRequestError(
                f"{spec.file} is one frame for /schedule, but FILE must describe traffic, "
                "as a request for /allocate does; mtwf scenario writes one"
            )
        return validate(AllocateRequest, request)
    cell = spec.preset_cell()
    subcarriers = cell.subcarriers
    if trace is not None and spec.subcarriers is None:
        subcarriers = trace.shape[-1]
    gains = path_gains(cell, spec.user_count, rng)[:, :, None].repeat(subcarriers, axis=2)
    request = preset_request(cell, gains) | reserved_field(spec, subcarriers)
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
    spec: ExperimentSpec,
    trace: np.ndarray | None,
    request: AllocateRequest,
    given_gains: Floats,
    rng: np.random.Generator,
) -> tuple[Channel, str]:
    mean_gains, subcarriers = given_gains.mean(axis=2, keepdims=True), given_gains.shape[2]
    if trace is None or spec.trace is None:
        model, doppler_hz = spec.preset_cell().channel, spec.dopplers_hz()
        profile = {"bandwidth_hz": request.bandwidth_hz, "delay_spread_s": spec.delay_spread_s}
        channel = modelled_channel(mean_gains, model, subcarriers, rng, doppler_hz, **profile)
        return channel, f"{model.upper()} at {', '.join(f'{f:g}' for f in doppler_hz)} Hz Doppler"
    spec.refuse(["channel"], "does not go with --trace")
    if trace.shape[2] != subcarriers:
        raise InvalidRequestError(
            f"the trace has {trace.shape[2]} subcarriers, but the cell has {subcarriers}"
        )
    recorded = RecordedFading(trace, mean_gains.size, spec.trace_interval_s)
    return Channel(mean_gains, recorded), f"the trace {short_name(spec.trace)}"


def run_setting(spec: ExperimentSpec, detail: str) -> str:
    return f"{spec.frames} frames of {si(spec.frame_s, 's')}, {detail}, seed {spec.seed}"

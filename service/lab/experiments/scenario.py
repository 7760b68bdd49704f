"""A site, or a request for /allocate from a preset or from channel files."""

import json
import re
from typing import Any

import numpy as np

from schemas.requests import AllocateRequest
from service.errors import InvalidRequestError
from service.lab.experiments.cell_spec import OwnCellSpec
from service.lab.experiments.own_channels import chosen_gains, reserved_field
from service.lab.experiments.site import site_carriers, site_document
from service.lab.experiments.spec import ScenarioSpec
from service.lab.presets import STANDARD_CELLS, faded_gains, preset_request
from service.lab.sources import note
from service.numerics.arrays import Floats
from service.settings import Limits
from service.wire.faults import validate
from service.wire.scenario import to_problem

SIGNIFICANT_DIGITS = 4  # Of a drawn gain. A user's own are written in full.
MODEL_FLAGS = ("users", "relays", "subcarriers", "channel")


def scenario(spec: ScenarioSpec) -> dict[str, Any]:
    """It is written too, if there is an `output`."""
    if spec.is_site:
        unused = {*spec.given} - {"file", "preset", "subcarriers", "supply", "output"}
        spec.refuse(sorted(unused), "is no part of a site; give it to mtwf emulate")
        request = site_document(site_carriers(spec), spec.supply)
    elif spec.file:
        raise InvalidRequestError(f"{spec.file} is no site: it has neither carriers nor a carrier")
    else:
        spec.refuse(("supply", "file_bytes"), "needs --preset macro, or a site")
        request, _ = chosen_scenario(spec)
    if spec.output is not None:
        spec.output.write_text(one_row_a_line(request))
    return request


def chosen_scenario(spec: OwnCellSpec) -> tuple[dict[str, Any], Floats]:
    """The request, and its gains: (1 + users, relays, subcarriers)."""
    cell = spec.preset_cell()
    if spec.preset in STANDARD_CELLS:
        raise InvalidRequestError(f"--preset {spec.preset} is only for emulate and sweep")
    if spec.bs_relay or spec.user_relay:
        spec.refuse(MODEL_FLAGS, "does not go with --bs-relay")
    gains = chosen_gains(spec)
    if gains is None:
        drawn = faded_gains(cell, spec.users or 1, spec.seed)
        gains = np.char.mod(f"%.{SIGNIFICANT_DIGITS}g", drawn).astype(np.float64)
    elif gains.mean() > 0.01 and spec.noise_power_w is None and spec.preset != "paper":
        note("these gains hold next to no path loss; see --gain-db and --noise-power-w")
    request = preset_request(cell, gains) | reserved_field(spec, gains.shape[2])
    if spec.bandwidth_hz is not None:
        request["bandwidth_hz"] = spec.bandwidth_hz
    if spec.noise_power_w is not None:
        request["noise"] = {"power_w": spec.noise_power_w}
    to_problem(validate(AllocateRequest, request), Limits())
    return request, gains


def one_row_a_line(request: dict[str, Any]) -> str:
    text = json.dumps(request, indent=2)
    return re.sub(r'\[\s+([^]["{]+?)\s+]', lambda row: f"[{' '.join(row[1].split())}]", text) + "\n"

"""The schedulers that an experiment compares, and their modem."""

from schemas.schedule import Modem
from service.errors import InvalidRequestError
from service.lab.emulator.schedulers import (
    NEED_SUPPLY,
    RELAY_SCHEDULERS,
    SLOTTED_SCHEDULERS,
    STANDARD_SCHEDULERS,
)
from service.lab.experiments.site import site_carriers
from service.lab.experiments.spec import SUPPLY_CHANGES, ExperimentSpec
from service.lab.presets import STANDARD_CELLS
from service.lab.sources import gathered_notes
from service.lab.text import si
from service.model.modem import SUBCARRIERS_PER_BLOCK

MODEM_FLAGS = ("subcarrier_spacing_hz", "mcs_table", "target_bler", "margin_db")
RECEIVER_FLAGS = ("receiver_loss_db", "outer_loop_step_db")
SUPPLY_FLAGS = ("supply", *SUPPLY_CHANGES)
CONDITION_FLAGS = ("active_users", "stated_doppler_factor", "wideband_reports")
SITE_FLAGS = ("load", "files_hz", "file_bytes", "drx_cycle_s")
FLAG_BY_PATH = {
    "frame_s": "--frame-s",
    "modem.subcarrier_spacing_hz": "--subcarrier-spacing-hz",
    "bandwidth_hz": "--subcarrier-spacing-hz does not fit the band: bandwidth_hz",
}


def chosen_schedulers(spec: ExperimentSpec) -> list[str]:
    """By name: the emulator's own in its order, then the functions."""
    names, is_standard = spec.scheduler or [], spec.is_site or spec.preset in STANDARD_CELLS
    functions = list(spec.functions)
    if is_standard and not functions:
        names = names or ["all"]
    if not (names or functions):
        spec.refuse(
            (
                "modem",
                *SUPPLY_FLAGS,
                "packets",
                "max_delay_s",
                "best_effort",
                "records",
                *CONDITION_FLAGS,
            ),
            "needs --scheduler",
        )
    if not spec.is_site:
        spec.refuse(SITE_FLAGS, "needs --preset macro, or a site")
    if not (spec.modem or is_standard):
        spec.refuse(MODEM_FLAGS + RECEIVER_FLAGS, "needs --modem")
    known = STANDARD_SCHEDULERS if is_standard else RELAY_SCHEDULERS
    known = SLOTTED_SCHEDULERS if spec.is_site else known
    has_supply = spec.supply or (spec.is_site and _has_own_supply(spec))
    fit = [name for name in known if has_supply or name not in NEED_SUPPLY]
    for name in names:
        if name not in (*known, "all"):
            cause = f"needs --preset {'nr' if name in STANDARD_SCHEDULERS else 'macro'}"
            cell = f"--preset {spec.preset}" if spec.preset else "a site"
            cause = f"does not go with {cell}" if is_standard else cause
            raise InvalidRequestError(f"--scheduler {name} {cause}")
        if name not in (*fit, "all"):
            raise InvalidRequestError(f"--scheduler {name} needs --supply")
    if spec.modem and not functions and all("reservation" in name for name in names):
        raise InvalidRequestError("--modem has no effect on a reservation; add another --scheduler")
    if (names or functions) and spec.laps != ExperimentSpec.laps:
        raise InvalidRequestError("--laps does not go with --scheduler; raise --frames instead")
    if (names or functions) and len(set(spec.queue_model or ())) > 1:
        raise InvalidRequestError("--scheduler takes one --queue-model, for its reservations")
    return [name for name in fit if name in names or "all" in names] + functions


def _has_own_supply(spec: ExperimentSpec) -> bool:
    with gathered_notes():  # They are shown when the site is built.
        return any(own.supply for own in site_carriers(spec))


def chosen_modem(spec: ExperimentSpec, bandwidth_hz: float, columns: int) -> Modem | None:
    """Checked here, so that an error names a flag rather than a field of the request."""
    from service.wire.numerology import SPACINGS_HZ, to_modem

    if not spec.modem:
        return None
    one_block_hz = round(bandwidth_hz / columns / SUBCARRIERS_PER_BLOCK, 3)
    if spec.subcarrier_spacing_hz is None and one_block_hz not in SPACINGS_HZ:
        raise InvalidRequestError(
            f"--modem: the cell's subcarriers are {si(bandwidth_hz / columns, 'Hz')} wide, which "
            "is not one NR resource block; if each is a group of them, give --subcarrier-spacing-hz"
        )
    modem = Modem.model_validate(
        {"subcarrier_spacing_hz": one_block_hz} | spec.chosen(*MODEM_FLAGS)
    )
    try:
        to_modem(modem, spec.frame_s, bandwidth_hz, columns)
    except InvalidRequestError as error:
        path, message = error.faults[0]
        if "modem.resource_blocks" in message:
            message = f"{message.partition('. ')[0]}. The emulator's columns are all equally wide"
        raise InvalidRequestError(f"{FLAG_BY_PATH[path]} {message}") from None
    return modem

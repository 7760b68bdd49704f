"""The experiment that the flags of `mtwf emulate` describe, in either network."""

import argparse
from dataclasses import replace

from service.cli.cell_flags import chosen_cell
from service.cli.channel_flags import chosen_trace
from service.cli.emulated_cell import chosen_doppler_hz, emulated_cell, run_setting
from service.cli.scheduler_flags import (
    CONDITION_FLAGS,
    RECEIVER_FLAGS,
    chosen_modem,
    given_flags,
    refuse_flags,
)
from service.cli.supply_flags import chosen_supply, supply_setting
from service.cli.traffic_flags import chosen_recordings, chosen_users, traffic_setting
from service.errors import InvalidRequestError
from service.lab.emulator.experiment import Conditions, Experiment, new_experiment
from service.lab.emulator.standard.layout import DOPPLER_HZ, TDD_PERIOD, standard_experiment
from service.lab.presets import STANDARD_CELLS
from service.lab.text import si

Described = tuple[Experiment, dict[str, str]]  # With its settings in words, for the report.

RELAY_FLAGS = (
    "keep_gains",
    "trace",
    "reserve",
    "queue_model",
    "subcarrier_spacing_hz",
    "margin_db",
    "only_users",
    "only_relays",
)


def emulated_experiment(options: argparse.Namespace) -> Described:
    conditions = Conditions(
        options.frames,
        options.frame_s,
        options.feedback_delay_s,
        seed=options.seed,
        supply=chosen_supply(options),
        recordings=chosen_recordings(options),
        load_scale=options.load_scale,
        **given_flags(options, RECEIVER_FLAGS + CONDITION_FLAGS),
    )
    build = _standard_cell if options.preset in STANDARD_CELLS else _relay_cell
    experiment, settings = build(options, conditions)
    if conditions.active_users:
        settings["active users"] = ", then ".join(map(str, conditions.active_users))
    if conditions.wideband_reports:
        settings["channel"] += ", wideband reports"
    if conditions.stated_doppler_factor != 1:
        settings["channel"] += f", Doppler stated {conditions.stated_doppler_factor:g} times"
    return experiment, settings | traffic_setting(options) | supply_setting(options)


def _relay_cell(options: argparse.Namespace, conditions: Conditions) -> Described:
    cell = emulated_cell(options)
    request, settings = cell.request, dict(cell.settings)
    if options.queue_model:
        request = request.model_copy(update={"queue_model": options.queue_model[0]})
    modem = chosen_modem(options, request.bandwidth_hz, cell.channel.gains_at(0).shape[2])
    settings["run"] = run_setting(options, "an NR modem" if modem else "Shannon's rates")
    if modem:
        settings["modem"] = (
            f"{si(modem.subcarrier_spacing_hz, 'Hz')} spacing, {modem.margin_db:g} dB margin, "
            + _link_setting(modem.mcs_table, modem.target_bler, conditions)
        )
    kinds = () if options.file else chosen_cell(options).traffic
    return new_experiment(request, cell.channel, replace(conditions, modem=modem), kinds), settings


def _standard_cell(options: argparse.Namespace, conditions: Conditions) -> Described:
    if options.file is not None:
        raise InvalidRequestError("--preset does not go with a request file")
    refuse_flags(options, RELAY_FLAGS, f"does not go with --preset {options.preset}")
    chosen_trace(options)  # Refuses the flags that say how to read one.
    cell, users = chosen_cell(options), chosen_users(options)
    doppler_hz = chosen_doppler_hz(options, DOPPLER_HZ)
    carrier_fields = given_flags(options, ("mcs_table", "target_bler"))
    experiment = standard_experiment(
        cell, users, conditions, doppler_hz, options.delay_spread_s, **carrier_fields
    )
    assert experiment.standard is not None
    carrier, age_s = experiment.standard.carrier, experiment.standard.report_age_s
    return experiment, {
        "cell": f"{cell.subcarriers} resource blocks, TDD {TDD_PERIOD}, "
        f"{cell.relays} repeater(s), {users} user(s)",
        "channel": f"{cell.channel.upper()} at {', '.join(f'{f:g}' for f in doppler_hz)} Hz "
        f"Doppler, reports {si(age_s, 's')} old",
        "run": run_setting(options, "HARQ with chase combining"),
        "modem": _link_setting(carrier.mcs_table, carrier.target_bler, conditions),
    }


def _link_setting(mcs_table: int, target_bler: float, conditions: Conditions) -> str:
    return (
        f"MCS table {mcs_table}, {100 * target_bler:g} % target block errors, "
        f"{conditions.receiver_loss_db:g} dB receiver loss, "
        f"{conditions.outer_loop_step_db:g} dB outer-loop step"
    )

"""The cell, channels and packets of an experiment, in either network."""

from dataclasses import replace

from service.client import Document
from service.errors import InvalidRequestError
from service.lab.emulator.experiment import Conditions, Experiment, new_experiment
from service.lab.emulator.given_traffic import Recordings
from service.lab.emulator.slotted.building import slotted_experiment
from service.lab.emulator.slotted.macro import RADIO, drawn_links, macro_carrier
from service.lab.emulator.standard.layout import DOPPLER_HZ, TDD_PERIOD, standard_experiment
from service.lab.experiments.own_channels import chosen_trace
from service.lab.experiments.relay_cell import emulated_cell, run_setting
from service.lab.experiments.schedulers import CONDITION_FLAGS, RECEIVER_FLAGS, chosen_modem
from service.lab.experiments.spec import DIAL_FLAGS, MAX_DELAY_S, ExperimentSpec
from service.lab.packet_traces import read_packet_trace
from service.lab.presets import STANDARD_CELLS
from service.lab.sources import note, short_name
from service.lab.text import si

Described = tuple[Experiment, dict[str, str]]  # With its settings in words, for the report.

LEAST_TRACE_S = 1e-6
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


def emulated_experiment(spec: ExperimentSpec) -> Described:
    conditions = Conditions(
        spec.frames,
        spec.frame_s,
        spec.feedback_delay_s,
        seed=spec.seed,
        supply=spec.supply_profile(RADIO["bs_max_power_w"] if spec.preset == "macro" else None),
        recordings=_recordings(spec),
        load_scale=spec.load_scale,
        **spec.chosen(*RECEIVER_FLAGS, *CONDITION_FLAGS),
    )
    if spec.preset != "macro":
        spec.refuse(["drx_cycle_s"], "needs --preset macro")
    build = _standard_cell if spec.preset in STANDARD_CELLS else _relay_cell
    experiment, settings = build(spec, conditions)
    if conditions.active_users:
        settings["active users"] = ", then ".join(map(str, conditions.active_users))
    if conditions.wideband_reports:
        settings["channel"] += ", wideband reports"
    if conditions.stated_doppler_factor != 1:
        settings["channel"] += f", Doppler stated {conditions.stated_doppler_factor:g} times"
    return experiment, settings | traffic_setting(spec) | _supply_setting(spec)


def _relay_cell(spec: ExperimentSpec, conditions: Conditions) -> Described:
    spec.refuse(DIAL_FLAGS, "is for /grants, and needs --preset nr or macro")
    cell = emulated_cell(spec)
    request, settings = cell.request, dict(cell.settings)
    if spec.queue_model:
        request = request.model_copy(update={"queue_model": spec.queue_model[0]})
    modem = chosen_modem(spec, request.bandwidth_hz, cell.channel.gains_at(0).shape[2])
    settings["run"] = run_setting(spec, "an NR modem" if modem else "Shannon's rates")
    if modem:
        settings["modem"] = (
            f"{si(modem.subcarrier_spacing_hz, 'Hz')} spacing, {modem.margin_db:g} dB margin, "
            + _link_setting(modem.mcs_table, modem.target_bler, conditions)
        )
    kinds = () if spec.file else spec.preset_cell().traffic
    return new_experiment(request, cell.channel, replace(conditions, modem=modem), kinds), settings


def _standard_cell(spec: ExperimentSpec, conditions: Conditions) -> Described:
    if spec.file is not None:
        raise InvalidRequestError("--preset does not go with a request file")
    spec.refuse(RELAY_FLAGS, f"does not go with --preset {spec.preset}")
    chosen_trace(spec)  # Refuses the flags that say how to read one.
    cell, users = spec.preset_cell(), spec.user_count
    doppler_hz = spec.dopplers_hz(DOPPLER_HZ)
    carrier_fields = spec.chosen("mcs_table", "target_bler")
    if spec.preset == "macro":
        return _macro_cell(spec, conditions, macro_carrier(cell.subcarriers) | carrier_fields)
    experiment = standard_experiment(
        cell, users, conditions, doppler_hz, spec.delay_spread_s, **carrier_fields
    )
    assert experiment.standard is not None
    carrier, age_s = experiment.standard.carrier, experiment.standard.report_age_s
    return experiment, {
        "cell": f"{cell.subcarriers} resource blocks, TDD {TDD_PERIOD}, "
        f"{cell.relays} repeater(s), {users} user(s)",
        "channel": f"{cell.channel.upper()} at {', '.join(f'{f:g}' for f in doppler_hz)} Hz "
        f"Doppler, reports {si(age_s, 's')} old",
        "run": run_setting(spec, "HARQ with chase combining"),
        "modem": _link_setting(carrier.mcs_table, carrier.target_bler, conditions),
    }


def _macro_cell(spec: ExperimentSpec, conditions: Conditions, carrier: Document) -> Described:
    cell, users, doppler_hz = spec.preset_cell(), spec.user_count, spec.dopplers_hz(DOPPLER_HZ)
    if cell.relays:
        raise InvalidRequestError("--relays does not go with --preset macro, which has none")
    if cell.subcarriers > 275:
        raise InvalidRequestError("--subcarriers must be at most 275, NR's widest carrier")
    links = drawn_links(carrier, users, spec.seed, doppler_hz, cell.channel, spec.delay_spread_s)
    experiment = slotted_experiment(
        carrier, RADIO, links, conditions, cell.traffic, drx_cycle_s=spec.drx_cycle_s
    )
    assert experiment.slotted is not None
    drx, own = spec.drx_cycle_s, experiment.slotted.carrier
    return experiment, {
        "cell": f"{cell.subcarriers} resource blocks, TDD {own.pattern}, {users} user(s)"
        + (f" in DRX cycles of {si(drx, 's')}" if drx else ""),
        "channel": f"{cell.channel.upper()} at {', '.join(f'{f:g}' for f in doppler_hz)} Hz "
        "Doppler",
        "run": run_setting(spec, "with signals, control channels and HARQ"),
        "modem": _link_setting(own.mcs_table, own.target_bler, conditions),
    }


def _link_setting(mcs_table: int, target_bler: float, conditions: Conditions) -> str:
    return (
        f"MCS table {mcs_table}, {100 * target_bler:g} % target block errors, "
        f"{conditions.receiver_loss_db:g} dB receiver loss, "
        f"{conditions.outer_loop_step_db:g} dB outer-loop step"
    )


def _recordings(spec: ExperimentSpec) -> Recordings | None:
    if not spec.packets:
        spec.refuse(["max_delay_s"], "needs --packets")
        return None
    traces = {file: read_packet_trace(file, note) for file in dict.fromkeys(spec.packets)}
    for file, trace in traces.items():
        if trace.arrival_s[-1] < LEAST_TRACE_S:
            raise InvalidRequestError(f"{file}: all packets come at once, so it has no rate")
    in_turn = [traces[file] for file in spec.packets]
    return Recordings(in_turn, spec.max_delay_s or MAX_DELAY_S, bool(spec.traffic))


def traffic_setting(spec: ExperimentSpec) -> dict[str, str]:
    settings = {}
    if spec.packets:
        names = ", ".join(map(short_name, spec.packets))
        settings["packets"] = f"{names}, within {si(spec.max_delay_s or MAX_DELAY_S, 's')}"
    if spec.load_scale != 1:
        settings["load"] = f"packets {spec.load_scale:g} times as large"
    return settings


def _supply_setting(spec: ExperimentSpec) -> dict[str, str]:
    if spec.supply is None:
        return {}
    words = [short_name(spec.supply)]
    if spec.max_sleep_s:
        words.append(f"the base station asleep for at most {spec.max_sleep_s:g} s")
    if spec.burst_share:
        words.append(f"a burst share of {spec.burst_share:g}")
    if spec.max_throughput_loss is not None:
        words.append(f"at most {100 * spec.max_throughput_loss:g} % less throughput")
    if spec.max_added_delay_s is not None:
        words.append(f"at most {si(spec.max_added_delay_s, 's')} more delay")
    return {"supply": ", ".join(words)}

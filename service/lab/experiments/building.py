"""The cell, channels and packets of an experiment, in either network."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from service.errors import InvalidRequestError
from service.lab.emulator.experiment import Conditions, Experiment, new_experiment
from service.lab.emulator.given_traffic import Recordings
from service.lab.emulator.standard.layout import DOPPLER_HZ, TDD_PERIOD, standard_experiment
from service.lab.experiments.recorded_links import recorded_links
from service.lab.experiments.relay_cell import emulated_cell, run_setting
from service.lab.experiments.schedulers import CONDITION_FLAGS, RECEIVER_FLAGS, chosen_modem
from service.lab.experiments.site import SiteCarrier, site_carriers
from service.lab.experiments.site_cells import site_cells, site_supplies, site_users
from service.lab.experiments.spec import DIAL_FLAGS, MAX_DELAY_S, ExperimentSpec
from service.lab.packet_traces import read_packet_trace
from service.lab.presets import STANDARD_CELLS
from service.lab.sources import note, short_name
from service.lab.text import si

Described = tuple[Experiment, dict[str, str]]  # With its settings in words, for the report.

LEAST_TRACE_S = 1e-6
RELAY_FLAGS = ["keep_gains", "reserve", "queue_model", "subcarrier_spacing_hz", "margin_db"]
RELAY_FLAGS += ["only_users", "only_relays"]


class Built(NamedTuple):
    experiments: list[Experiment]  # One for each of a site's carriers, or else the cell's.
    settings: dict[str, str]
    carriers: Sequence[SiteCarrier] = ()


def build(spec: ExperimentSpec) -> Built:
    conditions = Conditions(
        spec.frames,
        spec.frame_s,
        spec.feedback_delay_s,
        seed=spec.seed,
        supply=None if spec.is_site else spec.supply_profile(),
        recordings=_recordings(spec),
        load_scale=spec.load_scale,
        **spec.chosen(*RECEIVER_FLAGS, *CONDITION_FLAGS),
    )
    if spec.is_site:
        built = _site(spec, conditions)
    else:
        cell = _standard_cell if spec.preset in STANDARD_CELLS else _relay_cell
        experiment, settings = cell(spec, conditions)
        built = Built([experiment], settings)
    settings = built.settings
    if conditions.active_users:
        settings["active users"] = ", then ".join(map(str, conditions.active_users))
    if conditions.wideband_reports:
        settings["channel"] += ", wideband reports"
    if conditions.stated_doppler_factor != 1:
        settings["channel"] += f", Doppler stated {conditions.stated_doppler_factor:g} times"
    settings |= traffic_setting(spec) | _supply_setting(spec)
    return built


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
    cell, log, users = spec.preset_cell(), recorded_links(spec), spec.user_count
    doppler_hz, fields = spec.dopplers_hz(DOPPLER_HZ), spec.chosen("mcs_table", "target_bler")
    if log:
        if spec.relays:
            raise InvalidRequestError("--relays does not go with --trace, whose links are direct")
        cell, users = replace(cell, relays=0), spec.users or max(users, log.links)
    experiment = standard_experiment(
        cell, users, conditions, doppler_hz, spec.delay_spread_s, **fields
    )
    assert experiment.standard is not None
    carrier, age_s = experiment.standard.carrier, experiment.standard.report_age_s
    return log.driving(experiment) if log else experiment, {
        "cell": f"{cell.subcarriers} resource blocks, TDD {TDD_PERIOD}, "
        f"{cell.relays} repeater(s), {users} user(s)",
        "channel": f"{log.words if log else _fading_setting(cell.channel, doppler_hz)}, "
        f"reports {si(age_s, 's')} old",
        "run": run_setting(spec, "HARQ with chase combining"),
        "modem": _link_setting(carrier.mcs_table, carrier.target_bler, conditions),
    }


def _site(spec: ExperimentSpec, conditions: Conditions) -> Built:
    spec.refuse(RELAY_FLAGS, "does not go with a site")
    carriers, log = site_carriers(spec), recorded_links(spec)
    if spec.load is not None:
        spec.refuse(("files_hz", "load_scale"), "does not go with --load")
    if carriers[1:]:
        spec.refuse(["active_users"], "does not go with several carriers")
    supplied = [replace(conditions, supply=profile) for profile in site_supplies(spec, carriers)]
    cells = site_cells(spec, carriers, supplied, site_users(spec, len(carriers), log), log)
    rates_hz: list[float | None] = [spec.files_hz] * len(cells)
    if spec.files_hz and cells[1:]:  # So that all carriers have the same load.
        capacities_bps = [cell.capacity_bps() for cell in cells]
        rates_hz = [spec.files_hz * own / sum(capacities_bps) for own in capacities_bps]
    experiments = [cell.experiment(rate_hz) for cell, rate_hz in zip(cells, rates_hz, strict=True)]
    dopplers_hz = list(dict.fromkeys(hz for cell in cells for hz in cell.doppler_hz))
    modems = [own.slotted.carrier for own in experiments if own.slotted]
    drx = f", DRX cycles of {si(spec.drx_cycle_s, 's')}" * bool(spec.drx_cycle_s)
    settings = {
        "cell": "; ".join(f"{cell.carrier.name}: {cell.words}" for cell in cells) + drx,
        "channel": log.words if log else _fading_setting(cells[0].fading_model, dopplers_hz),
        "run": run_setting(spec, "slot by slot"),
        "modem": "; ".join(
            dict.fromkeys(_link_setting(m.mcs_table, m.target_bler, conditions) for m in modems)
        ),
    }
    return Built(experiments, settings, carriers)


def _fading_setting(model: str, doppler_hz: Sequence[float]) -> str:
    return f"{model.upper()} at {', '.join(f'{round(hz, 1):g}' for hz in doppler_hz)} Hz Doppler"


def _link_setting(mcs_table: int, target_bler: float, conditions: Conditions) -> str:
    return (
        f"MCS table {mcs_table}, {100 * target_bler:g} % target block errors, "
        f"{conditions.receiver_loss_db:g} dB receiver loss, "
        f"{conditions.outer_loop_step_db:g} dB outer-loop step"
    )


def _recordings(spec: ExperimentSpec) -> Recordings | None:
    if not spec.packets:
        spec.refuse(["max_delay_s", "best_effort"], "needs --packets")
        return None
    if spec.best_effort:
        spec.refuse(["max_delay_s"], "does not go with --best-effort")
    traces = {file: read_packet_trace(file, note) for file in dict.fromkeys(spec.packets)}
    for file, trace in traces.items():
        if trace.arrival_s[-1] < LEAST_TRACE_S:
            raise InvalidRequestError(f"{file}: all packets come at once, so it has no rate")
    in_turn = [traces[file] for file in spec.packets]
    adds = bool(spec.chosen("traffic", "load", "files_hz"))
    return Recordings(in_turn, spec.max_delay_s or MAX_DELAY_S, adds, spec.best_effort)


def traffic_setting(spec: ExperimentSpec) -> dict[str, str]:
    settings = {}
    if spec.packets:
        names = ", ".join(map(short_name, spec.packets))
        budget = f"within {si(spec.max_delay_s or MAX_DELAY_S, 's')}"
        settings["packets"] = f"{names}, {'as best effort' if spec.best_effort else budget}"
    if spec.chosen("load", "files_hz", "file_bytes"):
        rate = f", {spec.files_hz:g} a second" if spec.files_hz is not None else ""
        load = f", on {100 * spec.load:g} % of the blocks" if spec.load is not None else ""
        settings["downloads"] = f"of {si(spec.file_bytes, 'B')}{rate}{load}"
    if spec.load_scale != 1:
        settings["load"] = f"packets {spec.load_scale:g} times as large"
    return settings


def _supply_setting(spec: ExperimentSpec) -> dict[str, str]:
    words = [short_name(spec.supply)] if spec.supply else []
    if spec.max_sleep_s:
        words.append(f"the base station asleep for at most {spec.max_sleep_s:g} s")
    if spec.burst_share:
        words.append(f"a burst share of {spec.burst_share:g}")
    if spec.max_throughput_loss is not None:
        words.append(f"at most {100 * spec.max_throughput_loss:g} % less throughput")
    if spec.max_added_delay_s is not None:
        words.append(f"at most {si(spec.max_added_delay_s, 's')} more delay")
    return {"supply": ", ".join(words)} if words else {}

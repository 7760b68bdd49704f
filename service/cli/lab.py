"""`mtwf scenario`, `emulate`, `sweep` and `energy`."""

import contextlib
import functools
import sys
from collections.abc import Iterator
from typing import Any

from service.cli.arguments import AddCommand, add_flags, note, show
from service.client import Client, connect
from service.errors import InvalidRequestError
from service.lab.experiments.spec import DaySpec, ExperimentSpec, ScenarioSpec, SweepSpec
from service.lab.own_service import own_service

REQUEST_TIMEOUT_S = 20.0


def register(add_command: AddCommand) -> None:
    parser = add_command(
        "scenario", "write a request or a site, from a preset or from channel files"
    )
    scenario = add_flags(parser, ScenarioSpec)
    parser.set_defaults(run=lambda options: _scenario(scenario(options)))

    parser = add_command("emulate", "play a base-station controller, and measure packet delays")
    experiment = add_flags(parser, ExperimentSpec, output="out/emulation")
    parser.set_defaults(run=lambda options: _emulate(experiment(options)))

    parser = add_command("sweep", "emulate each combination of some settings, on several seeds")
    parser.add_argument(
        "--vary",
        nargs="+",
        action="append",
        default=[],
        metavar=("FLAG", "VALUE"),
        help="a flag below without its dashes, and its values, as in --vary users 2 8 24; "
        "a switch takes on and off, and commas join a list, as in voice,web",
    )
    sweep = add_flags(parser, SweepSpec, output="out/sweep")
    parser.set_defaults(run=lambda options: _sweep(sweep(options), options.vary))

    parser = add_command("energy", "find a site's or a cell's kWh a day, and what can be off")
    day = add_flags(parser, DaySpec, output="out/energy")
    parser.set_defaults(run=lambda options: _energy(day(options)))


def _scenario(spec: ScenarioSpec) -> None:
    from service.lab.experiments.scenario import one_row_a_line, scenario

    request = scenario(spec)
    if spec.output is None:
        sys.stdout.write(one_row_a_line(request))


def _emulate(spec: ExperimentSpec) -> None:
    from service.lab.experiments.running import emulation
    from service.lab.experiments.schedulers import chosen_schedulers

    routes = ("grants",) if "grants" in chosen_schedulers(spec) else ("schedule", "allocate")
    show(str(emulation(spec, functools.partial(_service, routes))))
    note(f"wrote {spec.output}/report.html and results.json")


def _sweep(spec: SweepSpec, vary: list[list[str]]) -> None:
    from service.lab.sweep.running import sweep

    varied: dict[str, list[Any]] = {}
    for flag, *values in vary:
        if (name := flag.replace("-", "_")) in varied:
            raise InvalidRequestError(f"--vary {flag} is given twice")
        varied[name] = [value.split(",") if "," in value else value for value in values]
    show(str(sweep(spec, varied)))
    note(f"wrote runs.csv, summary.csv and sweep.png to {spec.output}")


def _energy(spec: DaySpec) -> None:
    from service.lab.day.site_day import site_day
    from service.lab.experiments.relay_day import relay_day

    if spec.is_site:
        show(str(site_day(spec)))
        note(f"wrote {spec.output}/report.html and results.json")
    else:
        show(relay_day(spec))


@contextlib.contextmanager
def _service(routes: tuple[str, ...], url: str | None) -> Iterator[Client]:
    from service.workers.warm_up import warm_up_aloud

    with contextlib.ExitStack() as stack:
        if url is None:
            warm_up_aloud(*routes)
            environment = {"MTWF_WORKERS": "1", "MTWF_DASK_SCHEDULER": ""}
            environment["MTWF_WARM_ROUTES"] = ",".join(routes)
            url = stack.enter_context(own_service(environment)).url
        yield stack.enter_context(connect(url, REQUEST_TIMEOUT_S))

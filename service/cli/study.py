"""`mtwf study`."""

import argparse
from pathlib import Path

from service.cli.arguments import AddCommand, bounded, note
from service.errors import InvalidRequestError
from service.settings import Settings

FULL_DRAWS, QUICK_DRAWS = 30, 4


def register(add_command: AddCommand) -> None:
    parser = add_command("study", "run the paper's eight experiments by Monte Carlo")
    parser.add_argument("names", metavar="EXPERIMENT", nargs="*", help="(default: all)")
    parser.add_argument("--quick", action="store_true", help="fewer draws and shorter searches")
    parser.add_argument(
        "--draws",
        type=bounded(int, 2, 10_000),
        help=f"channel draws at each point (default: {FULL_DRAWS}, or {QUICK_DRAWS} if quick)",
    )
    parser.add_argument("--seed", type=bounded(int, 0), default=0, help="(default: 0)")
    parser.add_argument(
        "--dask-scheduler", metavar="ADDRESS", help="run there (default: MTWF_DASK_SCHEDULER)"
    )
    parser.add_argument(
        "-o", "--output", metavar="DIR", type=Path, default="out/study", help="(%(default)s)"
    )
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    from service.lab.study.experiments import Point, make_experiments
    from service.lab.study.output import write_csv, write_figure
    from service.lab.study.sampling import run_experiments

    experiments = make_experiments(
        Point(population=16, generations=20) if options.quick else Point()
    )
    if unknown := [name for name in options.names if name not in experiments]:
        raise InvalidRequestError(f"{unknown[0]!r} is not one of {', '.join(experiments)}")
    chosen = {name: experiments[name] for name in options.names or experiments}
    options.output.mkdir(parents=True, exist_ok=True)
    draws = options.draws or (QUICK_DRAWS if options.quick else FULL_DRAWS)
    scheduler = options.dask_scheduler or Settings().dask_scheduler
    for name, outcome in run_experiments(chosen, draws, options.seed, scheduler).items():
        write_csv(outcome, options.output / f"{name}.csv")
        write_figure(outcome, options.output / f"{name}.png")
    note(f"wrote {len(chosen)} table(s) and figure(s) to {options.output}")

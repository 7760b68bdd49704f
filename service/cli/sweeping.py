"""Run a sweep: one emulation for each combination of settings, each seed and each scheduler."""

import argparse
import contextlib
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from service.cli import emulate
from service.cli.arguments import gathered_notes, note
from service.cli.emulated_experiment import emulated_experiment
from service.cli.emulation import compare
from service.cli.keywords import parse_keywords
from service.cli.scheduler_flags import chosen_schedulers
from service.client import RefusalError
from service.errors import InvalidRequestError, MtwfError
from service.lab.emulator.result import Row
from service.lab.executors import run_all
from service.lab.sweep.journal import Journal, run_key
from service.lab.sweep.result import Sweep
from service.settings import Settings
from service.workers.warm_up import warm_up_aloud

NOT_VARIED = ("seed", "scheduler", "output", "url")
SWEEP_FLAGS = ("vary", "seeds", "dask_scheduler", "run")


def sweep(options: argparse.Namespace, varied: Mapping[str, Sequence[Any]]) -> Sweep:
    """`varied` holds the values of each flag, as keywords would give them."""
    labels, tasks = zip(*_runs(options, varied), strict=True)
    keys = [run_key(vars(flags), name) for flags, name in tasks]
    journal = Journal(options.output)
    left = [place for place, key in enumerate(keys) if key not in journal.rows]
    if done := len(keys) - len(left):
        note(f"resuming: {done} of {len(keys)} runs are done")
    cluster = options.dask_scheduler or Settings().dask_scheduler
    results = run_all(_run, [tasks[place] for place in left], cluster, unit="run", done=done)
    with contextlib.closing(results):
        for index, row in results:
            journal.add(keys[left[index]], row)
    rows = [journal.rows[key] | label for label, key in zip(labels, keys, strict=True)]
    found = Sweep(list(varied), [label | row for label, row in zip(labels, rows, strict=True)])
    if options.output:
        found.save(options.output)
    journal.remove()
    return found


def _runs(
    options: argparse.Namespace, varied: Mapping[str, Sequence[Any]]
) -> Iterator[tuple[Row, tuple[argparse.Namespace, str]]]:
    """Each run's columns, and its task. Every combination is checked before any runs."""
    common = {name: value for name, value in vars(options).items() if name not in SWEEP_FLAGS}
    common["output"] = None
    if not (options.scheduler or options.functions):
        common["scheduler"] = ["all"]
    notes = list[str]()
    for values in itertools.product(*(_values(name, given) for name, given in varied.items())):
        point = dict(zip(varied, values, strict=True))
        flags = argparse.Namespace(**common | point)
        label = {name: _label(value) for name, value in point.items()}
        with _blaming(label), gathered_notes() as said:
            names = chosen_schedulers(flags)
            emulated_experiment(flags)
        notes += said
        for name, seed in itertools.product(names, range(flags.seed, flags.seed + options.seeds)):
            function = {name: options.functions[name]} if name in options.functions else {}
            own = {"seed": seed, "scheduler": None, "functions": function}
            yield label | {"seed": seed}, (argparse.Namespace(**vars(flags) | own), name)
    for line in dict.fromkeys(notes):
        note(line)


def _values(name: str, given: Sequence[Any]) -> list[Any]:
    if name in NOT_VARIED:
        raise InvalidRequestError(f"--vary does not take {name}; see --seeds and --scheduler")
    values = [getattr(parse_keywords(emulate.register, {name: value}), name) for value in given]
    if not values or any(values.count(value) > 1 for value in values):
        raise InvalidRequestError(f"--vary {name} needs one or more values, each once")
    return values


def _label(value: Any) -> Any:
    """A list becomes text, unless it holds one value."""
    if not isinstance(value, list):
        return value
    return _label(value[0]) if len(value) == 1 else ",".join(str(_label(item)) for item in value)


@contextlib.contextmanager
def _blaming(label: Row) -> Iterator[None]:
    try:
        yield
    except InvalidRequestError as error:
        where = "".join(f"with {name} {value}: " for name, value in label.items())
        raise InvalidRequestError(where + error.detail, error.faults) from None


def _run(flags: argparse.Namespace, name: str) -> Row:
    warm_up_aloud()  # On a cluster, each worker has its own cache to fill or mend.
    try:
        with gathered_notes():  # They have been shown once.
            return compare(flags, [name]).rows()[0]
    except RefusalError as refusal:  # That class cannot be rebuilt in another process.
        raise MtwfError(refusal.detail, refusal.faults) from None
    except FileNotFoundError as error:
        raise InvalidRequestError(f"{error.filename}: a worker does not find this file") from None

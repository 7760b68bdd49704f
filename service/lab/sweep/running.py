"""Run a sweep: one emulation for each combination of settings, each seed and each scheduler."""

import contextlib
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from service.client import RefusalError
from service.errors import InvalidRequestError, MtwfError
from service.lab.emulator.result import Row
from service.lab.executors import run_all
from service.lab.experiments.building import build
from service.lab.experiments.running import compare
from service.lab.experiments.schedulers import chosen_schedulers
from service.lab.experiments.spec import SweepSpec
from service.lab.sources import gathered_notes, note
from service.lab.sweep.journal import Journal, run_key
from service.lab.sweep.result import Sweep
from service.settings import Settings

NOT_VARIED = ("seed", "scheduler", "output", "url", "seeds", "dask_scheduler")


def sweep(spec: SweepSpec, varied: Mapping[str, Sequence[Any]]) -> Sweep:
    """`varied` holds the values of each flag, as keywords would give them."""
    labels, tasks = zip(*_runs(spec, varied), strict=True)
    keys = [run_key(run, name) for run, name in tasks]
    journal = Journal(spec.output)
    left = [place for place, key in enumerate(keys) if key not in journal.rows]
    if done := len(keys) - len(left):
        note(f"resuming: {done} of {len(keys)} runs are done")
    cluster = spec.dask_scheduler or Settings().dask_scheduler
    results = run_all(_run, [tasks[place] for place in left], cluster, unit="run", done=done)
    with contextlib.closing(results):
        for index, row in results:
            journal.add(keys[left[index]], row)
    rows, packets = [], []
    for label, key in zip(labels, keys, strict=True):
        row = dict(journal.rows[key])
        packets += [label | packet for packet in row.pop("packets")]
        rows.append(label | row | label)  # The settings come first, and keep their values.
    found = Sweep(list(varied), rows, packets)
    if spec.output:
        found.save(spec.output)
    journal.remove()
    return found


def _runs(
    spec: SweepSpec, varied: Mapping[str, Sequence[Any]]
) -> Iterator[tuple[Row, tuple[SweepSpec, str]]]:
    """Each run's columns, and its task. Every combination is checked before any runs."""
    # Without what a run does not depend on, so that a sweep resumes with more seeds or elsewhere.
    common = spec.with_keywords(dict.fromkeys(("output", "seeds", "dask_scheduler")))
    if not (spec.scheduler or spec.functions):
        common = common.with_keywords({"scheduler": "all"})
    notes = list[str]()
    for values in itertools.product(*(_checked(name, given) for name, given in varied.items())):
        point = common.with_keywords(dict(zip(varied, values, strict=True)))
        label = {name: _label(getattr(point, name)) for name in varied}
        with _blaming(label), gathered_notes() as said:
            names = chosen_schedulers(point)
            build(point)
        notes += said
        for name, seed in itertools.product(names, range(spec.seed, spec.seed + spec.seeds)):
            function = {name: spec.functions[name]} if name in spec.functions else {}
            run = replace(point, seed=seed, scheduler=None, functions=function)
            yield label | {"seed": seed}, (run, name)
    for line in dict.fromkeys(notes):
        note(line)


def _checked(name: str, given: Sequence[Any]) -> Sequence[Any]:
    if name in NOT_VARIED:
        raise InvalidRequestError(f"--vary does not take {name}; see --seeds and --scheduler")
    values = [getattr(SweepSpec().with_keywords({name: value}), name) for value in given]
    if not values or any(values.count(value) > 1 for value in values):
        raise InvalidRequestError(f"--vary {name} needs one or more values, each once")
    return given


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


def _run(spec: SweepSpec, name: str) -> Row:
    try:
        with gathered_notes():  # They have been shown once.
            found = compare(spec, [name])
        return found.rows()[0] | {"packets": found.packets()}
    except RefusalError as refusal:  # That class cannot be rebuilt in another process.
        raise MtwfError(refusal.detail, refusal.faults) from None
    except FileNotFoundError as error:
        raise InvalidRequestError(f"{error.filename}: a worker does not find this file") from None
